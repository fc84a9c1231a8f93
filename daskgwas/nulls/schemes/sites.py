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
        self._subsets = Subsets(len(self._rows))

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        states = np.zeros((n_draws, self._stacking.ranks.sum()), dtype=np.float32)
        for site in np.flatnonzero(self._radii):
            z = rng.standard_normal((n_draws, self._stacking.ranks[site]), dtype=np.float32)
            # Unlike `rng.chisquare`, this allows no degrees of freedom.
            squares = np.vecdot(z, z) + 2 * rng.standard_gamma(self._unseen[site] / 2, n_draws)
            states[:, self._stacking.spans[site]] = (
                z * (self._radii[site] / np.sqrt(squares))[:, None]
            )
        return states

    def propose(
        self, states: Floats, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """Renew a subset of the rows in part, as `Jitters` does, and keep each site's length."""
        from daskgwas.nulls.schemes.site_kernels import jitter_on_spheres

        subset = np.sort(self._rows[self._subsets.deal(max(8, round(2 * stride)), rng)])
        kept = max(0.0, 1 - stride / len(subset))
        sites = self._stacking.ranks.cumsum(), self._unseen, self._radii
        return subset, jitter_on_spheres(states, subset, *sites, kept, rng)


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
