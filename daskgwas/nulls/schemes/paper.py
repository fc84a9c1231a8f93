"""The papers' own procedure: each variant's draws, their counting, and their step-up of B."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.pom import expected_information, fit_pom
from daskgwas.nulls.candidates import TIE_TOLERANCE, Panel, PValues
from daskgwas.nulls.schemes.base import Exchange, NullScheme, Sampler, draw_statistics
from daskgwas.nulls.schemes.permutation import Permutations
from daskgwas.nulls.tables.null_table import excess


@dataclass(frozen=True)
class SimulatedResiduals:
    """Vectors z = diag(roots) (I - V diag(shrink) V') e, for standard normal e.

    Their scores X'z have the covariance of one variant's own scores.
    """

    roots: Floats
    directions: Floats
    shrink: Floats
    key: int

    def __call__(self, start: int, count: int) -> Floats:
        generator = np.random.default_rng([self.key, start])
        normal = generator.standard_normal((count, len(self.roots)), dtype=np.float32)
        directions = self.directions.astype(np.float32)
        normal -= (normal @ (directions * self.shrink.astype(np.float32))) @ directions.T
        return normal * self.roots.astype(np.float32)

    def covariance(self, traits: Floats) -> Floats:
        scaled = traits * self.roots[:, None]
        scaled = scaled - (self.directions * self.shrink) @ (self.directions.T @ scaled)
        return scaled.T @ scaled


class PaperPermutation(NullScheme):
    name = "paper-permutation"
    summary = "The papers' permutation of the unadjusted traits, for each variant"
    permutes = follows_variants = as_published = keeps_covariates = True

    def sampler(self, exchange: Exchange, key: int) -> Sampler:
        return Permutations(exchange.members.astype(np.float32), None, exchange.groups, key)

    def doubts(self, n_samples: int, n_covariates: int) -> list[str]:
        text = "--null paper-permutation is conservative when the covariates affect the traits."
        return [text] * (n_covariates > 1)


class PaperSimulation(NullScheme):
    name = "paper-simulation"
    summary = "The papers' simulation from each variant's own covariance"
    follows_variants = as_published = True

    def sampler(self, exchange: Exchange, key: int) -> SimulatedResiduals:
        """Draw under the linear model. The proportional odds model has `simulated_pom`."""
        n_samples, n_columns = exchange.basis.shape
        roots = np.full(n_samples, (n_samples - 1) ** -0.5)
        return SimulatedResiduals(roots, exchange.basis, np.ones(n_columns), key)


SCHEMES = [PaperPermutation(), PaperSimulation()]


def simulated_pom(variant: Genotypes, basis: Floats, norm: float, key: int) -> SimulatedResiduals:
    """Return the sampler for one variant without missing calls, whose residual has this norm."""
    cumulative = fit_pom(variant, basis).cumulative(basis)
    called = np.ones((1, len(basis)), dtype=bool)
    weights, cross, information = (a[0] for a in expected_information(cumulative, called, basis))
    roots = np.sqrt(weights)
    sizes, axes = np.linalg.eigh(information)
    informed = sizes > 1e-12 * sizes[-1]
    explained = (cross / roots.clip(1e-150)[:, None]) @ (
        axes[:, informed] * sizes[informed] ** -0.5
    )
    directions, lengths, _ = np.linalg.svd(explained, full_matrices=False)
    shrink = 1 - np.sqrt((1 - lengths**2).clip(0))
    return SimulatedResiduals(roots / norm, directions, shrink, key)


def paper_counts(
    observed: Floats, draws: Floats, families: Integers, tolerance: float = TIE_TOLERANCE
) -> tuple[Integers, Integers, int]:
    """Count the draws as extreme as one variant: by candidate, by family, and overall.

    Each p-value is (1 + count) / (B + 1). A draw's own is its count, itself included, over B.
    """
    n_draws = len(draws)
    counts = (draws >= observed * (1 - tolerance)).sum(axis=0)

    def as_extreme(smallest: Integers, count: int | np.integer) -> int:
        return int((smallest * (n_draws + 1) <= (count + 1) * n_draws).sum())

    by_family = []
    overall = np.full(n_draws, n_draws)
    for family in range(families.max() + 1):
        members = np.flatnonzero(families == family)
        within = np.full(n_draws, n_draws)
        for candidate in members:
            values = draws[:, candidate]
            smaller = np.searchsorted(np.sort(values), values * (1 - tolerance))
            np.minimum(within, n_draws - smaller, out=within)
        alone = len(members) == 1
        by_family.append(counts[members[0]] if alone else as_extreme(within, counts[members].min()))
        np.minimum(overall, np.bincount(within).cumsum()[within], out=overall)
    return counts, np.array(by_family), as_extreme(overall, min(by_family))


def paper_p_value(
    observed: Floats,
    sampler: Sampler,
    panels: Sequence[Panel],
    families: Integers,
    min_draws: int,
    max_draws: int,
) -> tuple[PValues, Floats]:
    """Take ten times the draws while p < 5/B.

    Also returns the `excess` of the (1, candidates) statistics.
    """
    draws = draw_statistics(sampler, panels, 0, min_draws)
    while True:
        # A statistic beyond every draw has a count of 0, which needs no ranking of the draws.
        leads = (draws.max(axis=0) < observed[0] * (1 - TIE_TOLERANCE)).any()
        if len(draws) == max_draws or not leads:
            counts, by_family, count = paper_counts(observed[0], draws, families)
            p = (1 + count) / (len(draws) + 1)
            if len(draws) == max_draws or p >= 5 / len(draws):
                break
        size = min(10 * len(draws), max_draws)
        draws = np.vstack([draws, draw_statistics(sampler, panels, len(draws), size)])
    beyond = excess(observed, *np.quantile(draws[:100_000], [0.5, 0.99], axis=0))
    winner = np.lexsort((-beyond[0], counts, by_family[families]))[0]
    error = np.sqrt((1 - p + 1 / len(draws)) / (counts[winner] + 1)) / np.log(10)
    p_values = PValues(
        np.array([np.log10(1 / p)]),
        np.array([error]),
        np.array([counts[winner] == 0]),
        np.log10((len(draws) + 1) / (counts[None] + 1)),
        np.array([winner]),
    )
    return p_values, beyond
