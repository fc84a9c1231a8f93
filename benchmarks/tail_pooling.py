"""How far the own tails of a stratum's variants lie from their shared curve.

The traits are 153 real edges, or 20 binary ones with 15% cases, whose skew tells variants apart.

python -m benchmarks.tail_pooling
"""

import numpy as np

from benchmarks.plain_permutation import adjusted, real_correlations
from benchmarks.tail_calibration import pools
from daskgwas.arrays import Floats
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.nulls.splitting.chains import permutation_nulls
from daskgwas.nulls.splitting.runs import split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS
from daskgwas.statistics.power_sums import DEFAULT_POWERS

_N_VARIANTS = 8
_DEPTHS = (5, 8, 12, 16)


def differences(members: Floats, traits: Floats, basis: Floats, depths: tuple[int, ...]) -> str:
    """Give the root mean square difference at each depth, with the own tails' stated error."""
    rng, beyond = np.random.default_rng(0), np.full((1, len(DEFAULT_POWERS)), np.inf)
    panels = [Panel([adjusted(traits, basis)], DEFAULT_POWERS)]
    nulls = [permutation_nulls(member, panels, basis)[0] for member in members[:_N_VARIANTS]]
    runs = [[split(null, beyond, rng, depths[-1] + 3) for _ in range(FIRST_RUNS)] for null in nulls]
    shared = combine_runs([run for own in runs for run in own])
    curves, cells = [combine_runs(own) for own in runs], []
    for depth in depths:
        statistics = np.diag(shared.statistics_at(depth + 0.7))
        own = [curve.estimates(statistics) for curve in curves]
        gaps = [each.neglog10p - shared.estimates(statistics).neglog10p for each in own]
        errors = [each.log10_se for each in own]
        cells.append(
            "{:.2f} ({:.2f})".format(*np.sqrt(np.square([gaps, errors]).mean(axis=(1, 2))))
        )
    return " | ".join(cells)


def main() -> None:
    correlations, basis = real_correlations(18)
    rng = np.random.default_rng(0)
    edges, binary = np.arctanh(correlations), (rng.random((len(basis), 20)) < 0.15).astype(float)
    common, rare = (
        genotype_residuals(Genotypes(calls.astype(np.float32)), basis, "pom")
        for calls in (rng.permuted(rng.choice(pool, 400), axis=1) for pool in pools())
    )
    strata, rare_strata = STUDENTISED.strata(common), STUDENTISED.strata(rare)
    rarest = rare.unit[rare_strata == np.bincount(rare_strata).argmax()]
    shallow = _DEPTHS[:2]
    print(f"| Traits, variants | {' | '.join(f'1e-{depth}' for depth in _DEPTHS)} |")
    for name, members, traits, depths in (
        ("Edges, stratum 0", common.unit[strata == 0], edges, _DEPTHS),
        ("Edges, 10 to 19 alleles", rarest, edges, _DEPTHS),
        ("Binary, stratum 0", common.unit[strata == 0], binary, shallow),
        ("Binary, stratum 4", common.unit[strata == 4], binary, shallow),
        (
            "Binary, any of kurtosis 2",
            common.unit[abs(common.kurtosis - 2) < 0.15],
            binary,
            shallow,
        ),
    ):
        print(f"| {name} | {differences(members, traits, basis, depths)} |", flush=True)


if __name__ == "__main__":
    main()
