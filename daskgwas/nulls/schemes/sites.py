"""The null of a meta-analysis: each site's unit residual points anywhere in its own dimensions.

A site's coordinates are then z / √(z'z + χ²(df - rank)), for standard normal z. A Gaussian null
would ignore that their length is at most 1, and be conservative where traits approach people in
number. It is no value of --null, since it needs the sites.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.site_factors import Stacking
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes.base import Exchange, NullScheme, Sampler
from daskgwas.nulls.splitting.chains import ScoreNull
from daskgwas.nulls.splitting.moves import Subsets


class Spheres:
    """Stacked coordinates of points that are uniform on a sphere for each site.

    `radii` is (sites,), and 0 for a site that is absent.
    """

    def __init__(self, stacking: Stacking, radii: Floats) -> None:
        self._stacking, self._radii = stacking, radii
        self._unseen = stacking.dfs - stacking.ranks
        self._rows = np.flatnonzero(radii[stacking.site_of_row])
        self._subsets = Subsets(np.zeros(len(self._rows), dtype=np.intp))

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        states = np.zeros((n_draws, self._stacking.ranks.sum()), dtype=np.float32)
        for site in np.flatnonzero(self._radii):
            z = rng.standard_normal((n_draws, self._stacking.ranks[site]), dtype=np.float32)
            squares = np.vecdot(z, z) + _chi2(self._unseen[site], n_draws, rng)
            states[:, self._stacking.spans[site]] = (
                z * (self._radii[site] / np.sqrt(squares))[:, None]
            )
        return states

    def propose(
        self, states: Floats, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """Renew a subset of the rows in part, as `Jitters` does, and keep each site's length.

        A site's rows in the subset, with its unseen dimensions, lie on a smaller sphere. A random
        length makes that point a normal vector, which is jittered and brought back to the sphere.
        """
        subset = self._rows[self._subsets.deal(max(8, round(2 * stride)), rng)]
        kept = max(0.0, 1 - stride / len(subset))
        sites, site_of = np.unique(self._stacking.site_of_row[subset], return_inverse=True)
        membership = np.eye(len(sites))[site_of]
        unseen, shape = self._unseen[sites], (len(states), len(sites))
        seen = np.column_stack([_squares(states[:, self._stacking.spans[site]]) for site in sites])
        beyond = (self._radii[sites] ** 2 - seen).clip(0) * (unseen > 0)

        values = states[:, subset].astype(float)
        squared_radii = values**2 @ membership + beyond
        stretch = kept * np.sqrt(_chi2(membership.sum(axis=0) + unseen, shape, rng) / squared_radii)
        spread = np.sqrt(1 - kept**2)
        values = values * stretch[:, site_of] + spread * rng.standard_normal(values.shape)
        along = np.sqrt(beyond) * stretch + spread * rng.standard_normal(shape) * (unseen > 0)
        across = spread**2 * _chi2((unseen - 1).clip(0), shape, rng)
        shrink = np.sqrt(squared_radii / (values**2 @ membership + along**2 + across))
        return subset, (values * shrink[:, site_of]).astype(np.float32)


@dataclass(frozen=True)
class SitesScheme(NullScheme):
    """A stratum is a set of sites. Its members are the sites' weights, as (variants, sites)."""

    stacking: Stacking

    name = "sites"
    summary = "Random directions of each site's residual"
    follows_variants, follows_kurtosis = True, False

    def sampler(self, exchange: Exchange, key: int) -> Sampler:
        spheres = Spheres(self.stacking, exchange.members[0])
        return lambda start, count: spheres.draw(count, np.random.default_rng([key, start]))

    def moving(
        self, exchange: Exchange, panels: Sequence[Panel], run: int, rng: np.random.Generator
    ) -> list[ScoreNull]:
        radii = exchange.members[0]
        return [ScoreNull(Spheres(self.stacking, radii), panel, exchange.basis) for panel in panels]


def _chi2(df: Integers | Floats, shape: int | tuple[int, int], rng: np.random.Generator) -> Floats:
    """Unlike `rng.chisquare`, this allows no degrees of freedom."""
    return 2 * rng.standard_gamma(df / 2, shape)


def _squares(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows, dtype=float)
