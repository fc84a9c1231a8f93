"""What one variant's own small p-value costs, in plain draws, on 6,670 real edges.

python -m benchmarks.tail_cost
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.plain_permutation import (
    ALLELE_COUNTS,
    adjusted,
    real_correlations,
    variant_residual,
)
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes.base import draw_statistics
from daskgwas.nulls.schemes.permutation import Permutations
from daskgwas.nulls.splitting.chains import permutation_nulls
from daskgwas.nulls.splitting.runs import split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.statistics.power_sums import DEFAULT_POWERS
from tests.nulls.exact_tails import ExactTail

_DRAWS = 50_000
# A candidate at this -log10 p has an adaptive p-value of about 1e-8.
_CANDIDATE_DEPTH = 8.8


def main() -> None:
    correlations, basis = real_correlations(116)
    panels = [Panel([adjusted(np.arctanh(correlations), basis)], DEFAULT_POWERS)]
    for frequency, allele_count in ALLELE_COUNTS.items():
        residual = variant_residual(allele_count, basis)
        (null,) = permutation_nulls(residual, panels, basis)
        pilot_rngs = np.random.default_rng(1).spawn(2)
        pilot = combine_runs([split(null, np.eye(9)[-1:] * 7.5, rng) for rng in pilot_rngs])
        quantiles = pilot.quantiles[:, round(_CANDIDATE_DEPTH * 100)]

        sampler = Permutations(residual[None], basis, None, key=0)
        draw_statistics(sampler, panels, 0, 512)
        started = time.process_time()
        draw_statistics(sampler, panels, 0, _DRAWS)
        draw_seconds = (time.process_time() - started) / _DRAWS

        for effect, candidate in (("dense", 1), ("sparse", 8)):
            observed = (np.eye(9)[candidate] * quantiles)[None]
            started = time.process_time()
            found = ExactTail([null], observed, np.array([8.0])).estimate(seed=0)
            seconds = time.process_time() - started
            print(
                f"{frequency}, {effect}: -log10 p {found.neglog10p[0]:.2f} "
                f"± {found.log10_se[0]:.2f} in {seconds:.1f} s, the cost of "
                f"{seconds / draw_seconds:,.0f} draws of {draw_seconds * 1e6:.0f} µs"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
