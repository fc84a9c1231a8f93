"""The panels of `omnibus` and `mostest`, from any factor of the traits' covariance.

Each takes the tiles of a (rows, traits) factor X, the residual degrees of freedom behind X'X, and
each trait's two regions as (traits, 2), negative or None where it is no edge. One trait has no
whitened or partial panel, so those then have no tiles.
"""

from collections.abc import Callable
from functools import partial

from daskgwas.arrays import Integers
from daskgwas.models.panels.components import Components, eigenvalue_floor, ridge
from daskgwas.models.panels.connectome import RegionWhitened, complete_edges
from daskgwas.models.panels.mixture import Tiles, UnitColumns
from daskgwas.models.panels.neighbours import NeighbourResiduals

Recipe = Callable[[Tiles, float, Integers | None], Tiles]


def whitened_panel(traits: Tiles, df: float, regions: Integers | None = None) -> Tiles:
    """Its SPU(2) is U'(R + λI)⁻¹U with λ = p/df. A connectome is whitened by its regions first."""
    if _is_one_trait(traits):
        return []
    columns = UnitColumns(traits)
    if (edges := complete_edges(regions)) is not None:
        columns = UnitColumns(RegionWhitened(columns, edges, 0.5))
    return Components(columns, partial(ridge, df))


def partial_panel(traits: Tiles, df: float, regions: Integers | None = None) -> Tiles:
    """Each trait, less what the others predict of it."""
    if _is_one_trait(traits):
        return []
    if (edges := complete_edges(regions)) is not None:
        return UnitColumns(RegionWhitened(UnitColumns(traits), edges, 1))
    return UnitColumns(NeighbourResiduals(UnitColumns(traits), df))


def mostest_panel(traits: Tiles, df: float, regions: Integers | None = None) -> Tiles:
    """Its SPU(2), times df, is the z'R⁻¹z of van der Meer et al. (2020)."""
    return Components(UnitColumns(traits), partial(eigenvalue_floor, df))


def _is_one_trait(traits: Tiles) -> bool:
    return len(traits) == 1 and traits[0].shape[1] == 1
