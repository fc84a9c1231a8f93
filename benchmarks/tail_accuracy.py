"""Small p-values against plain permutation and exact answers, and the honesty of their errors.

python -m benchmarks.tail_accuracy plain|daspu|omnibus|exact [--seeds N] [--cache DIR]
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.plain_permutation import (
    ALLELE_COUNTS,
    PlainDraws,
    adjusted,
    plain_draws,
    real_correlations,
    studentised,
    variant_residual,
)
from daskgwas.arrays import Floats
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.resampling.transforms import thresholded
from daskgwas.models.adjustment import TraitTile
from daskgwas.nulls.analytic.weighted_chi2 import weighted_chi2_neglog10p
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.nulls.splitting.chains import gaussian_nulls, permutation_nulls
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.power_sums import DEFAULT_POWERS
from tests.nulls.exact_tails import ExactTail, binary_traits, nested_panels, orthogonal_traits

_FEWEST_EXCEEDANCES = 100


@dataclass(frozen=True)
class Case:
    """Statistics with their true p-values, the effect behind each, and the truth's own error."""

    name: str
    tail: ExactTail
    effects: list[str] | str = ""
    truth_errors: Floats | float = 0.0


def planted(
    residual: Floats,
    pattern: Floats,
    panels: list[Panel],
    basis: Floats,
    truth: PlainDraws,
    p: float,
) -> Floats:
    """Arrange the residual to follow a pattern, just closely enough for a p-value near `p`.

    The traits stay as they are, so one set of plain draws is the truth for every effect.
    """
    rng = np.random.default_rng(2)
    noise = rng.normal(size=(4000, len(pattern))) * rng.uniform(0, 4, size=(4000, 1))
    ranks = (pattern / pattern.std() + noise).argsort(axis=1).argsort(axis=1)
    statistics = candidate_statistics(studentised(np.sort(residual)[ranks], basis), panels)
    found = truth.p_values(statistics)
    usable = found * truth.n_draws >= _FEWEST_EXCEEDANCES
    return statistics[np.where(usable, np.abs(found - p), 1).argmin()]


def against_plain(
    name: str, panels: list[Panel], basis: Floats, p_values: list[float], n_draws: int, cache: Path
) -> Iterator[Case]:
    edges = panels[0].tiles[0]
    families = np.tile(np.arange(len(DEFAULT_POWERS)), len(panels))
    patterns = {"dense": np.linalg.svd(edges, full_matrices=False)[0][:, 0]}
    patterns["sparse"] = edges[:, edges.shape[1] // 2]
    if name == "omnibus":
        families = np.arange(sum(len(panel.powers) for panel in panels))
        patterns["whitened"] = panels[1].tiles[0].sum(axis=1)
        patterns["partial"] = panels[2].tiles[0][:, edges.shape[1] // 2]
    for frequency, allele_count in ALLELE_COUNTS.items():
        residual = variant_residual(allele_count, basis)
        file = cache / f"{name}-{edges.shape[1]}-{frequency}-{n_draws}.npy"
        truth = plain_draws(residual, panels, basis, n_draws, file)
        truth = replace(truth, n_families=families.max() + 1)
        effects = [(effect, p) for effect in patterns for p in p_values]
        statistics = np.array(
            [planted(residual, patterns[effect], panels, basis, truth, p) for effect, p in effects]
        )
        nulls = permutation_nulls(residual, panels, basis)
        tail = ExactTail(nulls, statistics, -np.log10(truth.p_values(statistics)), families)
        label = f"{name}, {edges.shape[1]} edges, {frequency}"
        yield Case(label, tail, [effect for effect, _ in effects], truth.errors(statistics))


def plain_cases(cache: Path) -> Iterator[Case]:
    for n_regions, p_values in ((18, [1e-4, 1e-5, 1e-6]), (116, [1e-4, 1e-5])):
        correlations, basis = real_correlations(n_regions)
        panels = [Panel([adjusted(np.arctanh(correlations), basis)], DEFAULT_POWERS)]
        yield from against_plain("aspu", panels, basis, p_values, round(120 / min(p_values)), cache)


def thresholded_cases(cache: Path) -> Iterator[Case]:
    correlations, basis = real_correlations(18)
    tile = TraitTile(correlations, np.full(153, "correlation"), basis, "unit", None)
    matrices = [thresholded(tenths / 10).build(tile, STUDENTISED) for tenths in range(10)]
    tiles = [np.ascontiguousarray(matrix, dtype=np.float32) for matrix in matrices if matrix.size]
    panels = [Panel([tile], DEFAULT_POWERS) for tile in tiles]
    # A p-value of 1e-5 rests on a candidate's own of about 4e-7.
    yield from against_plain("daspu", panels, basis, [1e-4, 1e-5], 150_000_000, cache)


def omnibus_cases(cache: Path) -> Iterator[Case]:
    correlations, basis = real_correlations(18)
    regions = np.column_stack(np.triu_indices(18, 1))
    tile = TraitTile(correlations, np.full(153, "correlation"), basis, regions=regions)
    panels = Analysis.in_memory(tile, MethodOptions(test=("omnibus",))).panels("pom")
    yield from against_plain("omnibus", panels, basis, [1e-4, 1e-5], 12_000_000, cache)


def real_gaussian_squares(depths: list[float]) -> ExactTail:
    correlations, basis = real_correlations(18)
    edges = adjusted(np.arctanh(correlations), basis)
    weights = np.linalg.svd(edges.astype(float), compute_uv=False) ** 2 / -np.diff(basis.shape)
    squares = weights.sum() * np.linspace(1, 30, 3000)
    tails = weighted_chi2_neglog10p(squares, weights)
    nearest = np.searchsorted(tails, depths)
    nulls = gaussian_nulls([Panel([edges], (2,))], basis)
    return ExactTail(nulls, squares[nearest, None] ** 0.5, tails[nearest])


def exact_cases() -> Iterator[Case]:
    depths = [5.0, 8.0, 14.0, 20.0]
    prevalences = np.random.default_rng(0).integers(5, 67, 200)
    tails = {
        "hypergeometric, 60 carriers of 200": binary_traits(200, [80], 60, depths),
        "hypergeometric, 25 carriers of 1,000": binary_traits(1000, [100], 25, depths),
        "hypergeometric, 1,500 carriers of 5,000": binary_traits(5000, [2000], 1500, depths),
        "largest of 200 binary traits": binary_traits(134, prevalences, 25, [6, 8, 12, 16]),
        "Gaussian SPU(2), 153 real edges": real_gaussian_squares(depths),
        "Gaussian largest of 40": orthogonal_traits(50, 40, np.inf, depths),
        "Gaussian largest of five nested panels": nested_panels([40, 32, 16, 4, 1], depths),
    }
    for name, tail in tails.items():
        yield Case(name, tail)


def measure(case: Case, n_seeds: int) -> pd.DataFrame:
    """A positive error is a p-value that is too large."""
    tail = case.tail
    found = [tail.estimate(seed) for seed in range(n_seeds)]
    errors = tail.depths - np.array([each.neglog10p for each in found])
    stated = np.array([each.log10_se for each in found])
    columns = {
        "case": case.name,
        "effect": case.effects,
        "true -log10 p": tail.depths,
        "its error": case.truth_errors,
        "mean error": errors.mean(axis=0),
        "spread": errors.std(axis=0, ddof=1),
        "stated error": stated.mean(axis=0),
        "mean p / true p": (10**errors).mean(axis=0),
        "within 2 errors": (np.abs(errors) <= 2 * np.hypot(stated, case.truth_errors)).mean(axis=0),
        "bounds": np.mean([each.bound for each in found], axis=0),
    }
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truth", choices=["plain", "daspu", "omnibus", "exact"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cache", type=Path, default=Path("build/plain-draws"))
    arguments = parser.parse_args()
    cases = {
        "plain": plain_cases(arguments.cache),
        "daspu": thresholded_cases(arguments.cache),
        "omnibus": omnibus_cases(arguments.cache),
        "exact": exact_cases(),
    }[arguments.truth]
    table = pd.concat(measure(case, arguments.seeds) for case in cases)
    print(table.round(3).to_string(index=False))
    print(f"Mean error: {table['mean error'].mean():.3f}")
    print(f"Within two stated errors: {table['within 2 errors'].mean():.1%}")


if __name__ == "__main__":
    main()
