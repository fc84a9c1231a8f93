"""The panels of `omnibus` and `mostest`, from any factor of the traits' covariance.

Each takes the tiles of a (rows, traits) factor X, the residual degrees of freedom behind X'X, and
each trait's two regions as (traits, 2), negative or None where it is no edge.
"""

from functools import partial

from daskgwas.arrays import Integers
from daskgwas.models.panels.components import Components, eigenvalue_floor, ridge
from daskgwas.models.panels.connectome import RegionWhitened, complete_edges
from daskgwas.models.panels.mixture import Mixture, Tiles, UnitColumns
from daskgwas.models.panels.neighbours import NeighbourResiduals


def whitened_panel(traits: Tiles, df: float, regions: Integers | None = None) -> Mixture:
    """Its SPU(2) is U'(R + λI)⁻¹U with λ = p/df. A connectome is whitened by its regions first."""
    columns = UnitColumns(traits)
    if (edges := complete_edges(regions)) is not None:
        columns = UnitColumns(RegionWhitened(columns, edges, 0.5))
    return Components(columns, partial(ridge, df))


def partial_panel(traits: Tiles, df: float, regions: Integers | None = None) -> Mixture:
    """Each of two or more traits, less what the others predict of it."""
    if (edges := complete_edges(regions)) is not None:
        return UnitColumns(RegionWhitened(UnitColumns(traits), edges, 1))
    return UnitColumns(NeighbourResiduals(UnitColumns(traits), df))


def mostest_panel(traits: Tiles, df: float, regions: Integers | None = None) -> Mixture:
    """Its SPU(2), times df, is the z'R⁻¹z of van der Meer et al. (2020)."""
    return Components(UnitColumns(traits), partial(eigenvalue_floor, df))
