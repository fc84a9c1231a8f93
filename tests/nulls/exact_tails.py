"""Nulls whose tails are known exactly, however far out."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.splitting.chains import gaussian_nulls, permutation_nulls
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.runs import MovingNull, split
from daskgwas.nulls.splitting.tail_rounds import resolve


@dataclass(frozen=True)
class ExactTail:
    """Observed statistics, as (variants, candidates), and their true -log10 p."""

    nulls: list[MovingNull]
    statistics: np.ndarray
    depths: np.ndarray
    families: np.ndarray | None = None

    def estimate(self, seed):
        def run(index):
            rng = np.random.default_rng([seed, index])
            if len(self.nulls) > 1:
                return split_panels(self.nulls, self.statistics, rng)
            return [split(self.nulls[0], self.statistics, rng)]

        return resolve(run, self.statistics, self.families).p_values(self.statistics)


def standardised(columns):
    return ((columns - columns.mean(axis=0)) / columns.std(axis=0)).astype(np.float32)


def binary_traits(n_samples, case_counts, n_carriers, depths):
    """The largest score of a two-level genotype on binary traits, at the values nearest `depths`.

    With one trait the tail is hypergeometric. With unrelated traits it is the sum of theirs, as
    long as two are too seldom extreme together to count.
    """
    rng = np.random.default_rng(0)
    traits = np.column_stack([rng.permutation(n_samples) < count for count in case_counts])
    genotype = standardised(np.arange(n_samples) < n_carriers)
    basis = orthonormal_basis(np.ones((n_samples, 1)))
    nulls = permutation_nulls(genotype, [Panel([standardised(traits)], (np.inf,))], basis)

    overlap, cases = np.arange(n_carriers + 1)[:, None], np.array(case_counts)
    chances = stats.hypergeom.pmf(overlap, n_samples, cases, n_carriers)
    spread = np.sqrt(cases * (1 - cases / n_samples) * n_carriers * (1 - n_carriers / n_samples))
    scores = np.abs(overlap - cases * n_carriers / n_samples) / spread * n_samples**0.5
    values = np.unique(scores[chances > 0])
    tails = -np.log10([chances[scores > value - 1e-9].sum() for value in values])
    nearest = [np.abs(tails - depth).argmin() for depth in depths]
    return ExactTail(nulls, values[nearest, None], tails[nearest])


def uncorrelated(n_samples, n_traits):
    rng = np.random.default_rng(0)
    basis = orthonormal_basis(np.column_stack([np.ones(n_samples), rng.normal(size=n_samples)]))
    directions = np.linalg.qr(residualise(rng.normal(size=(n_samples, n_traits)), basis))[0]
    return np.ascontiguousarray(directions * (n_samples - 2) ** 0.5, dtype=np.float32), basis


def orthogonal_traits(n_samples, n_traits, power, depths):
    """SPU(1), SPU(2) or the largest score of uncorrelated traits, under the Gaussian null."""
    traits, basis = uncorrelated(n_samples, n_traits)
    p = 10.0 ** -np.array(depths)
    statistics = {
        1: stats.norm.isf(p / 2) * n_traits**0.5,
        2: stats.chi2.isf(p, n_traits) ** 0.5,
        np.inf: stats.norm.isf(-np.expm1(np.log1p(-p) / n_traits) / 2),
    }[power]
    nulls = gaussian_nulls([Panel([traits], (power,))], basis)
    return ExactTail(nulls, statistics[:, None], np.array(depths))


def nested_panels(widths, depths):
    """The best of the largest scores among the first few uncorrelated traits, widest panel first.

    A trait is extreme if it passes the level of the narrowest panel that holds it, so the traits
    are independent events. The observed statistics stand out in each panel in turn.
    """
    traits, basis = uncorrelated(widths[0] + 10, widths[0])
    widths = np.array(widths)

    def trait_tails(depth):
        return -np.expm1(np.log1p(-(10.0**-depth)) / widths)

    def shortfall(depth, wanted):
        log_none = -np.diff(widths, append=0) @ np.log1p(-trait_tails(depth))
        return wanted + np.log10(-np.expm1(log_none))

    statistics = np.zeros((len(depths), len(widths)))
    for row, wanted in enumerate(depths):
        own = optimize.brentq(shortfall, wanted, wanted + 2, args=(wanted,))
        panel = row % len(widths)
        statistics[row, panel] = stats.norm.isf(trait_tails(own)[panel] / 2)
    panels = [Panel([np.ascontiguousarray(traits[:, :width])], (np.inf,)) for width in widths]
    families = np.zeros(len(widths), dtype=int)
    return ExactTail(gaussian_nulls(panels, basis), statistics, np.array(depths), families)
