"""Curves interpolated between anchors, against each stratum's own, on 153 real edges.

python -m benchmarks.tail_sharing
"""

import numpy as np

from benchmarks.common import PAPER_SAMPLES
from benchmarks.plain_permutation import adjusted, real_correlations
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes.base import Exchange
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.nulls.splitting.neighbours import (
    GAPS,
    anchor_pairs,
    interpolated,
    place_between,
    shape_of,
)
from daskgwas.nulls.splitting.runs import split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import shared_light
from daskgwas.nulls.tables.strata import N_MEMBERS
from daskgwas.statistics.power_sums import DEFAULT_POWERS

DEPTHS, N_RUNS = (3, 5, 8, 12), 24


def main() -> None:
    correlations, basis = real_correlations(18)
    panels = [Panel([adjusted(np.arctanh(correlations), basis)], DEFAULT_POWERS)]
    rng, beyond = np.random.default_rng(0), np.full((1, len(DEFAULT_POWERS)), np.inf)
    calls = rng.binomial(2, rng.uniform(0.03, 0.5, (20_000, 1)), (20_000, PAPER_SAMPLES))
    residuals = genotype_residuals(Genotypes(calls[calls.sum(1) >= 10].astype("f4")), basis, "pom")
    strata, curves, shapes = STUDENTISED.strata(residuals), {}, {}
    for stratum in np.flatnonzero(np.bincount(strata) >= N_MEMBERS).tolist():
        exchange = Exchange(residuals.unit[strata == stratum][:N_MEMBERS], basis)
        nulls = [STUDENTISED.moving(exchange, panels, run, rng)[0] for run in range(N_RUNS)]
        curves[stratum] = combine_runs(
            [split(null, beyond, rng, DEPTHS[-1] + 3, shared_light(1, False)) for null in nulls]
        )
        shapes[stratum] = shape_of(exchange.members)
    print("| About | Mean difference | Root mean square | Stated errors | Left to own curves |")
    for depth in DEPTHS:
        differences, errors, bounds = [], [], []
        for stratum, (low, high) in anchor_pairs(sorted(curves), GAPS[0], PAPER_SAMPLES).items():
            statistics = np.diag(curves[stratum].statistics_at(depth + 0.7))
            place = place_between(shapes, stratum, low, high)
            shared = interpolated(curves[low], curves[high], place).p_values(statistics)
            own = curves[stratum].p_values(statistics)
            kept = ~shared.bound & ~own.bound
            differences += list((own.neglog10p - shared.neglog10p)[kept])
            errors += list(np.hypot(own.log10_se, shared.log10_se)[kept])
            bounds += list(shared.bound)
        sizes = [np.sqrt(np.mean(np.square(values))) for values in (differences, errors)]
        print(
            f"| 1e-{depth} | {np.mean(differences):+.3f} | {sizes[0]:.3f} | {sizes[1]:.3f} | "
            f"{np.mean(bounds):.0%} |"
        )


if __name__ == "__main__":
    main()
