"""The squared effect that each test needs for half power, over that of the best single statistic.

An effect of each shape is planted in real traits, and the weights and panels are built anew. Each
variant is tried with both signs and at four sizes, between which the statistics are interpolated.
Tails come from splitting on the traits without an effect: a planted study's statistics are moved
onto that null by matching the mean and spread of the same permutations in both.

    python -m benchmarks.omnibus_power FOLDER [--study NAME]... [--variants N]
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.stats import gmean

from benchmarks.real_traits import STUDIES, RealTraits
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.registry import find_method
from daskgwas.models.adjustment import TraitTile, regress_out
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.least_squares import least_squares
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import candidate_statistics
from daskgwas.nulls.schemes.permutation import Permutations
from daskgwas.nulls.splitting.chains import permutation_nulls
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.options.methods import MethodOptions
from daskgwas.reporting.figures import style

TESTS = ("omnibus", "pom-aspu", "mostest", "minp")
OPTIONS = MethodOptions(test=("omnibus", "mostest"))
LABELS = [each.label for each in find_method("omnibus").candidates(OPTIONS)]
TITLES = {
    "freesurfer": "FreeSurfer\n1,026 people × 82",
    "mice": "Mice\n1,733 × 22",
    "edges-153": "Connectome\n187 × 153",
    "edges-6670": "Connectome\n187 × 6,670",
}
LEVELS = (1e-4, 5e-8)
FREQUENCY, CAP = 0.3, 10
# Over the size at which some statistic first reaches 1e-4 in a pilot.
SIZES = np.array([0.9, 1.5, 2.6, 4.8])
N_RUNS, N_MATCHED_DRAWS = 6, 128


def shapes(study: RealTraits, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Yield effects in units of each trait's residual standard deviation."""
    residuals = regress_out(study.values, orthonormal_basis(study.design))
    x, p = residuals / np.linalg.norm(residuals, axis=0), residuals.shape[1]
    order, signs = rng.permutation(p), rng.choice([-1.0, 1.0], p)
    yield "one trait", 1.0 * (order < 1)
    yield "a few", signs * (order < 5)
    yield "half, one sign", 1.0 * (order < p // 2)
    yield "all equal", np.ones(p)
    yield "dense, random signs", rng.normal(size=p)
    yield "leading component", np.linalg.svd(x, full_matrices=False)[2][0]
    yield "N(0, R)", rng.normal(size=len(x)) @ x
    if study.regions is not None:
        n_regions = study.regions.max() + 1
        touches = (study.regions == rng.integers(n_regions)).any(axis=1)
        yield "a region's edges", 1.0 * touches
        partners = np.argsort(-study.values[:, touches].mean(axis=0))[: max(5, n_regions // 8)]
        yield "a network", 1.0 * np.isin(study.regions, study.regions[touches][partners]).all(1)
    for name, column in study.patterns.items():
        others = replace(study, covariates=[c for c in study.covariates if c != column])
        codes = pd.get_dummies(study.people[[column]], drop_first=True).to_numpy(float).T
        slopes = least_squares(codes, study.values, orthonormal_basis(others.design)).beta[0]
        yield name, slopes / deviations(study)


def deviations(study: RealTraits) -> np.ndarray:
    residuals = regress_out(study.values, orthonormal_basis(study.design))
    return np.sqrt((residuals**2).sum(axis=0) / np.isfinite(study.values).sum(axis=0))


def build_panels(study: RealTraits, values: np.ndarray, basis: np.ndarray) -> list:
    """Return omnibus's three panels, and mostest's."""
    traits = TraitTile(
        values, np.full(values.shape[1], "quantitative"), basis, regions=study.regions
    )
    analysis = Analysis.in_memory(traits, OPTIONS)
    return analysis.panels("pom") + analysis.panels("linear")


@dataclass
class Experiment:
    study: RealTraits
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.basis = orthonormal_basis(self.study.design)
        self.deviations = deviations(self.study)
        self.panels = build_panels(self.study, self.study.values, self.basis)
        omnibus, mostest = self._runs(self.panels[:3], "pom"), self._runs(self.panels[3:], "linear")
        self.curves = [combine_runs(runs) for runs in (omnibus, omnibus[::3], mostest)]

    def variant(self) -> np.ndarray:
        return self.rng.binomial(2, FREQUENCY, (1, len(self.basis))).astype(np.float32)

    def residual(self, calls: np.ndarray, model: str) -> np.ndarray:
        return genotype_residuals(Genotypes(calls), self.basis, model).unit

    def _runs(self, panels: list, model: str) -> list:
        targets = np.full((1, sum(len(panel.powers) for panel in panels)), np.inf)
        runs = []
        for _ in range(N_RUNS):
            nulls = permutation_nulls(self.residual(self.variant(), model)[0], panels, self.basis)
            runs += split_panels(nulls, targets, self.rng, floor=10)
        return runs

    def statistics(self, calls: np.ndarray, shape: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return (sizes, statistics): omnibus's candidates, mostest's, and the root of minp's."""
        pom, linear = self.residual(calls, "pom"), self.residual(calls, "linear")
        draws = Permutations(pom, self.basis, None, self.rng.integers(2**63))(0, N_MATCHED_DRAWS)
        null, rows = candidate_statistics(draws, self.panels), []
        for size in sizes:
            values = self.study.values + size * np.outer(calls, shape * self.deviations)
            panels = build_panels(self.study, values, self.basis) if size else self.panels
            own = candidate_statistics(np.vstack([pom, linear, draws]), panels)
            observed = np.append(own[0, :-1], own[1, -1])
            spreads = (observed - own[2:].mean(axis=0)) / own[2:].std(axis=0)
            strongest = np.nanmax(least_squares(calls, values, self.basis).neglog10p) ** 0.5
            rows.append([*(null.mean(axis=0) + spreads * null.std(axis=0)), strongest])
        return np.array(rows)

    def depths(self, statistics: np.ndarray) -> pd.DataFrame:
        """Return -log10 p of each test, and then of each candidate."""
        parts = statistics[:, :14], statistics[:, :9], statistics[:, 14:15]
        found = [curve.estimates(part) for curve, part in zip(self.curves, parts, strict=True)]
        minp = statistics[:, -1] ** 2 - np.log10(len(self.deviations))
        columns = [*(each.neglog10p for each in found), minp, *found[0].candidates.T]
        return pd.DataFrame(np.transpose(columns), columns=[*TESTS, *LABELS])

    def pilot(self, shape: np.ndarray) -> float:
        calls, size = self.variant(), 2 / np.linalg.norm(shape) / np.sqrt(len(self.basis))
        while True:
            depth = self.depths(self.statistics(calls, shape, np.array([size]))).max(axis=None)
            if depth > 3:
                return size * np.sqrt(4 / depth)
            size *= 1.6 if depth > 1.5 else 2.2

    def needed(self, shape: np.ndarray, n_variants: int) -> pd.DataFrame:
        """Return, by level, the squared size at which half of the studies are significant."""
        sizes = self.pilot(shape) * np.concatenate([-SIZES[::-1], [0], SIZES])
        fine, studies = np.linspace(0, sizes[-1], 800), []
        for _ in range(n_variants):
            between = PchipInterpolator(sizes, self.statistics(self.variant(), shape, sizes))
            studies += [self.depths(between(sign * fine)) for sign in (1, -1)]
        median = pd.concat(studies).groupby(level=0).median()
        passed = {level: median >= -np.log10(level) for level in LEVELS}
        return pd.DataFrame(
            {
                level: np.where(p.any(), fine[p.idxmax()] ** 2, np.inf)
                for level, p in passed.items()
            },
            index=median.columns,
        ).T


def measure(name: str, n_variants: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    study = STUDIES[name]()
    wanted, experiment, tables = dict(shapes(study, rng)), Experiment(study, rng), {}
    for label, shape in wanted.items():
        needed = experiment.needed(shape, n_variants)
        singles = needed.drop(columns=["omnibus", "pom-aspu"])
        ratios = needed.div(singles.min(axis=1), axis=0).clip(upper=CAP)
        tables[name, label] = ratios.assign(best=singles.idxmin(axis=1))
    return pd.concat(tables, names=["study", "shape", "level"])


@style.styled
def draw(table: pd.DataFrame) -> style.PaperFigure:
    """Draw one level's ratios, which are indexed by study and shape."""
    figure, shapes = style.PaperFigure(style.WIDE, 3.0), table.index.unique("shape")
    studies = table.groupby("study", sort=False)
    plots = figure.subplots(1, len(studies), sharey=True, squeeze=False)[0]
    for axes, (name, own) in zip(plots, studies, strict=True):
        y = shapes.get_indexer(own.index.get_level_values("shape"))
        axes.hlines(y, 1, CAP, color=style.PALE, linewidth=0.6, zorder=0)
        for number, (test, marker) in enumerate(zip(TESTS, "osD^", strict=True)):
            look = {"s": 10, "marker": marker, "color": style.CATEGORIES[number], "label": test}
            axes.scatter(own[test], y + 0.14 * (number - 1.5), linewidths=0, **look)
        axes.set(xscale="log", xlim=(0.9, 1.15 * CAP), title=TITLES[name])
        axes.set_xticks([1, 2, 5, CAP], ["1", "2", "5", f"≥{CAP}"])
        axes.minorticks_off()
    plots[0].set_yticks(range(len(shapes)), shapes)
    plots[0].invert_yaxis()
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    label = "Squared effect for half power at 5e-8, over the best statistic's (lower is better)"
    figure.supxlabel(label, size=7.5)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="For the figure. Its tables are used again.")
    parser.add_argument("--study", action="append", choices=STUDIES)
    parser.add_argument("--variants", type=int, help="For each shape: 6, or 3 with 6,670 edges.")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    tables = []
    for name in arguments.study or STUDIES:
        n_variants = arguments.variants or (3 if name == "edges-6670" else 6)
        file = arguments.folder / f"{name}-{n_variants}-{arguments.seed}.tsv"
        if not file.exists():
            measure(name, n_variants, arguments.seed).to_csv(file, sep="\t", float_format="%.3g")
        tables.append(pd.read_csv(file, sep="\t", index_col=[0, 1, 2]))
    table = pd.concat(tables)
    print(table[[*TESTS, "best"]].to_string())
    ratios = table[list(TESTS)].groupby(["study", "level"], sort=False)
    print(ratios.agg([gmean, "mean", "max"]).round(2).to_string())
    style.save_figure(draw(table.xs(LEVELS[-1], level="level")), arguments.folder / "power")


if __name__ == "__main__":
    main()
