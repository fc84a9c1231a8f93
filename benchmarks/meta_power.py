"""Where a meta-analysis with `pom-aspu` loses power to pooling, one difference at a time.

    python -m benchmarks.meta_power freesurfer --cohorts 20
    python -m benchmarks.meta_power edges-153 --cohorts 2

Each planted effect is tried in two ways: added to everyone's traits, which are then weighted and
adjusted anew, and with the variant drawn given the traits, as in `benchmarks.cohorts`. That takes a
study for each variant, so this runs the scan's mathematics in memory.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from benchmarks.cohorts import (
    SHAPES,
    Planted,
    adjusted,
    plant,
    power_ratio,
    split_by_site,
    weights_of,
)
from benchmarks.real_traits import STUDIES, RealTraits
from daskgwas.models.adjustment import regress_out
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel, candidate_statistics

# Each step keeps those before it, and the last is the meta-analysis.
STEPS = ("pooled", "own covariates", "own trait scales", "own sample weights", "own genotype fits")
POWERS, LEVEL = (*map(float, range(1, 9)), np.inf), 1e-4
_SHIFT, _BATCH = 4.2, 5000


@dataclass(frozen=True)
class Cohorts:
    """The people lie cohort by cohort. `apart` spans every cohort's own covariates."""

    spans: list[slice]
    bases: list[np.ndarray]
    pooled: np.ndarray
    apart: np.ndarray

    @classmethod
    def of(cls, study: RealTraits, members: list[np.ndarray]) -> "Cohorts":
        ends = np.cumsum([len(people) for people in members])
        spans = [slice(end - len(people), end) for end, people in zip(ends, members, strict=True)]
        bases = [orthonormal_basis(study.design[span]) for span in spans]
        apart = orthonormal_basis(np.column_stack([np.ones(ends[-1]), block_diag(*bases)]))
        return cls(spans, bases, orthonormal_basis(study.design), apart)

    def traits(self, values: np.ndarray) -> list[np.ndarray]:
        """Return X after each step."""
        weights = weights_of(values, self.pooled)
        sites = list(zip(self.spans, self.bases, strict=True))
        own = np.vstack([adjusted(values[s], b, weights_of(values[s], b)) for s, b in sites])
        return [
            adjusted(values, self.pooled, weights),
            adjusted(values, self.apart, weights),
            np.vstack([adjusted(values[span], basis, weights[span]) for span, basis in sites]),
            own,
            own,
        ]

    def vectors(self, rows: np.ndarray, fit) -> list[np.ndarray]:
        """Return the unit residuals after each step, for `fit(rows, basis)`."""
        dfs = np.array([len(basis) - basis.shape[1] for basis in self.bases])
        sites = zip(self.spans, self.bases, np.sqrt(dfs / dfs.sum()), strict=True)
        stacked = np.hstack([weight * fit(rows[:, span], basis) for span, basis, weight in sites])
        return [fit(rows, self.pooled), *[fit(rows, self.apart)] * 3, stacked]


def _pom(calls: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return genotype_residuals(Genotypes(calls.astype(float)), basis, "pom").unit


def _direction(normal: np.ndarray, basis: np.ndarray) -> np.ndarray:
    left = residualise(normal.T, basis.astype(normal.dtype)).T
    return left / np.linalg.norm(left, axis=1, keepdims=True)


def statistics(vectors: list[np.ndarray], traits: list[np.ndarray]) -> np.ndarray:
    """Return (steps, variants, powers)."""
    single = [[np.ascontiguousarray(each, np.float32) for each in own] for own in (vectors, traits)]
    return np.array(
        [candidate_statistics(r, [Panel([x], POWERS)]) for r, x in zip(*single, strict=True)]
    )


def critical_values(
    cohorts: Cohorts, traits: list[np.ndarray], n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (steps, 1, powers): aSPU rejects a variant that passes any of its step's values.

    Plain draws would need many millions. These lean toward one trait, a leading component or the
    traits' sum, and are weighted back. All steps share them.
    """
    unit = traits[0] / np.linalg.norm(traits[0], axis=0)
    leading = np.column_stack([np.linalg.svd(unit, full_matrices=False)[0][:, :2], unit.sum(1)])
    leaning = np.column_stack([unit, leading / np.linalg.norm(leading, axis=0), 0 * unit[:, 0]])
    shifts = (_SHIFT * leaning.T).astype(np.float32)
    shares = np.array([*[0.55 / unit.shape[1]] * unit.shape[1], 0.15, 0.05, 0.15, 0.1])
    drawn, masses = [], []
    for _ in range(n_draws // _BATCH):
        z = rng.standard_normal((_BATCH, len(unit)), np.float32)
        z += rng.choice(shifts, _BATCH, p=shares)
        densities = np.cosh(z @ shifts.T, dtype=float) * np.exp(-np.square(shifts).sum(1) / 2)
        masses.append(1 / (densities @ shares) / n_draws)
        drawn.append(statistics(cohorts.vectors(z, _direction), traits))
    mass, critical = np.concatenate(masses), []
    for own in np.hstack(drawn):
        order, p = np.argsort(-own, axis=0), np.empty(own.shape)
        np.put_along_axis(p, order, mass[order].cumsum(axis=0), axis=0)
        best = np.argsort(p.min(axis=1))
        cut = p[best[np.searchsorted(mass[best].cumsum(), LEVEL)]].min()
        critical.append([np.where(p <= cut, own, np.inf).min(axis=0)])
    return np.array(critical)


def effect_by_noise(
    cohorts: Cohorts, values: np.ndarray, planted: list[Planted], added: tuple
) -> pd.DataFrame:
    """Return a cohort's slope over the planted one, by thirds of its variance of the one trait.

    `added` has the calls and the effects of the variants that are added.
    """
    x, found = regress_out(values, cohorts.pooled), []
    for variant, calls, effects in zip(planted, *added, strict=True):
        if np.count_nonzero(effects) > 1:
            continue
        trait, effect = x[:, effects.argmax()], effects.max()
        ways = {"added": (calls, trait + effect * calls), "given": (variant.calls, trait)}
        for way, pair in ways.items():
            for span, basis in zip(cohorts.spans, cohorts.bases, strict=True):
                g, y = residualise(np.column_stack(pair)[span], basis).T
                found.append((way, trait[span].var() / trait.var(), g @ y / effect, g @ g))
    table = pd.DataFrame(found, columns=["way", "variance", "product", "square"])
    thirds = pd.qcut(table["variance"], 3, ["quiet", "middling", "noisy"])
    sums = table.groupby(["way", thirds], observed=True).sum()
    return (sums["product"] / sums["square"]).unstack()


def compare(study: RealTraits, given: argparse.Namespace) -> None:
    members, rng = split_by_site(study, given.cohorts), np.random.default_rng(given.seed)
    order = np.concatenate(members)
    study = RealTraits(study.values[order], study.people.iloc[order], study.covariates)
    cohorts, values, planted = Cohorts.of(study, members), study.values, plant(study, given, rng)
    shapes, frequencies, z, drawn = map(np.array, zip(*planted, strict=True))
    sizes = z / np.sqrt(2 * frequencies * (1 - frequencies) * len(values)) / np.abs(shapes).max(1)
    effects = shapes * sizes[:, None] * regress_out(values, cohorts.pooled).std(axis=0)
    calls = rng.binomial(2, frequencies[:, None], drawn.shape)

    traits, vectors = cohorts.traits(values), cohorts.vectors(calls, _pom)
    critical = critical_values(cohorts, traits, given.draws, rng)
    added = [
        statistics([each[[n]] for each in vectors], cohorts.traits(values + np.outer(*pair)))
        for n, pair in enumerate(zip(calls, effects, strict=True))
    ]
    ways = {"added": np.hstack(added), "given": statistics(cohorts.vectors(drawn, _pom), traits)}
    kinds = {shape: np.arange(len(z)) % len(SHAPES) == n for n, shape in enumerate(SHAPES)}
    kinds["weakest third"] = z < np.quantile(z, 1 / 3)
    for way, observed in ways.items():
        found = (observed > critical).any(axis=2)
        rows = {step: (own, found[0]) for step, own in zip(STEPS, found, strict=True)}
        rows |= {f"  {kind}": (found[-1, own], found[0, own]) for kind, own in kinds.items()}
        for name, pair in rows.items():
            ratio, error = power_ratio(*pair)
            print(f"{way}: {name:20} power {pair[0].mean():.3f}, {ratio:.3f} ± {error:.3f}")
    print(effect_by_noise(cohorts, values, planted, (calls, effects)).round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", choices=["freesurfer", "edges-153"])
    parser.add_argument("--cohorts", type=int, default=2)
    parser.add_argument("--planted", type=int, default=3000)
    parser.add_argument("--draws", type=int, default=300_000)
    parser.add_argument("--z", type=float, nargs=2, default=[3.5, 6.5])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    compare(STUDIES[given.study](), given)


if __name__ == "__main__":
    main()
