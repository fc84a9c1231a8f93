"""Replication: one one-sided test in a second cohort, along the direction that the first found."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.panels import recipes
from daskgwas.models.panels.mixture import winning_direction
from daskgwas.statistics.distributions import t_neglog10p

# The panel and the power that stand for a test without candidates of its own. The tests that are
# not listed are quadratic forms in the inverse of the traits' correlation.
_FIXED = {
    "average": ("traits", 1.0),
    "mostest": ("mostest", 2.0),
    **dict.fromkeys(["fisher", "mdmr", "ssu"], ("traits", 2.0)),
    **dict.fromkeys(["gee-uminp", "minp", "tates"], ("traits", np.inf)),
}
_INVERSE = ("inverse", 2.0)
_RECIPES: dict[str, recipes.Recipe] = {
    "traits": lambda traits, df, regions: traits,
    "inverse": lambda traits, df, regions: recipes.whitened_panel(traits, df),
    "whitened": recipes.whitened_panel,
    "partial": recipes.partial_panel,
    "mostest": recipes.mostest_panel,
}


def winning_candidate(test: str, gamma: str | None, panel: str | None) -> tuple[str, float]:
    """Return a panel's name and a power, from a test's `_gamma` and `_panel` where it has them."""
    if gamma is None:
        return _FIXED.get(test, _INVERSE)
    return _INVERSE if gamma == "score" else (panel or "traits", float(gamma))


def directions(
    traits: Floats,
    df: int,
    regions: Integers | None,
    vectors: Floats,
    candidates: list[tuple[str, float]],
) -> Floats:
    """Return the weights w on the traits along which each variant's winning statistic grows.

    Parameters
    ----------
    traits, df, regions
        The discovery's (rows, traits) X, or any factor of it, as the panels' recipes take them.
    vectors
        (variants, rows): its unit residuals.
    candidates
        Each variant's `winning_candidate`.

    Returns
    -------
    (variants, traits), signed so that w'U > 0 in the discovery.
    """
    weights = np.empty((len(vectors), traits.shape[1]))
    for name in {name for name, _ in candidates}:
        # One trait has no other panel.
        panel = _RECIPES[name]([traits], df, regions) or [traits]
        scores = np.hstack([vectors @ tile for tile in panel])
        for variant, (own, power) in enumerate(candidates):
            if own == name:
                weights[variant] = winning_direction(panel, scores[variant], power)
    return weights


def directed_test(
    combined: Floats, residual: Floats, df: int, groups: Integers | None = None
) -> tuple[float, float]:
    """Return t and -log10 of its upper tail, for the slope of X·w on a variant's unit residual.

    Both are (samples,). With `groups`, only differences within each group count.
    """
    if groups is None:
        variance = combined @ combined / df
    else:
        labels, sizes = np.unique(groups, return_inverse=True, return_counts=True)[1:]
        combined, residual = (
            values - (np.bincount(labels, values) / sizes)[labels]
            for values in (combined, residual)
        )
        products = np.bincount(labels, combined**2) * np.bincount(labels, residual**2)
        variance = (products / (sizes - 1).clip(1)).sum() * (len(labels) - 1) / df
        df = min(df, len(labels) - len(sizes))
    if not variance > 0 or df < 2:
        return np.nan, np.nan
    z = float(combined @ residual / np.sqrt(variance))
    t = z * np.sqrt((df - 1) / max(df - z**2, 1e-14))
    both_tails = float(t_neglog10p(t, df - 1))
    return t, both_tails + np.log10(2) if t > 0 else -np.log10(1 - 10**-both_tails / 2)


def same_people(first: Floats, second: Floats) -> Integers:
    """Return the people of the second cohort whose genotypes are those of someone in the first.

    Both are (variants, people) dosages of the same alleles, at variants that are spread widely.
    """
    means = np.nanmean(np.hstack([first, second]), axis=1, keepdims=True)
    one, other = (
        np.nan_to_num(dosages - means).T.astype(np.float32) for dosages in (first, second)
    )
    for people in (one, other):
        people /= np.linalg.norm(people, axis=1, keepdims=True).clip(1e-6)
    blocks = np.array_split(other, 1 + len(one) * len(other) // 2**24)
    return np.flatnonzero(np.concatenate([(block @ one.T).max(axis=1) for block in blocks]) > 0.95)
