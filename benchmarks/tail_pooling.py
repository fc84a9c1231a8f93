"""How far the own tails of a stratum's variants lie from their shared curve, on 153 real edges.

python -m benchmarks.tail_pooling
"""

import numpy as np

from benchmarks.plain_permutation import adjusted, real_correlations
from benchmarks.tail_calibration import GROUPS, pools
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.splitting.chains import permutation_nulls
from daskgwas.nulls.splitting.runs import split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS
from daskgwas.nulls.tables.strata import kurtosis_strata
from daskgwas.statistics.power_sums import DEFAULT_POWERS

_N_VARIANTS = 8
_DEPTHS = (5, 8, 12, 16)


def main() -> None:
    correlations, basis = real_correlations(18)
    panels = [Panel([adjusted(np.arctanh(correlations), basis)], DEFAULT_POWERS)]
    rng = np.random.default_rng(0)
    # The largest score reaches about this far at the deepest point.
    reach = np.eye(len(DEFAULT_POWERS))[-1:] * 8.2
    for group, pool in zip(GROUPS, pools(), strict=True):
        calls = rng.permuted(rng.choice(pool, 200), axis=1).astype(np.float32)
        residuals = genotype_residuals(Genotypes(calls), basis, "pom")
        strata = kurtosis_strata(residuals.kurtosis)
        members = residuals.unit[strata == np.bincount(strata).argmax()][:_N_VARIANTS]
        nulls = [permutation_nulls(member, panels, basis)[0] for member in members]
        runs = [[split(null, reach, rng) for _ in range(FIRST_RUNS)] for null in nulls]
        shared = combine_runs([run for own in runs for run in own])
        curves = [combine_runs(own) for own in runs]
        for depth in _DEPTHS:
            statistics = np.diag(shared.statistics_at(depth + 0.7))
            own = [curve.estimates(statistics) for curve in curves]
            differences = [each.neglog10p - shared.estimates(statistics).neglog10p for each in own]
            print(
                f"{group}, about 1e-{depth}: own -log10 p differs from the shared by "
                f"{np.sqrt(np.mean(np.square(differences))):.2f} (root mean square), with a stated "
                f"error of {np.sqrt(np.mean([each.log10_se**2 for each in own])):.2f}"
            )


if __name__ == "__main__":
    main()
