"""Choose the edges of a connectome by region or by network."""

from collections.abc import Sequence

import pandas as pd

from daskgwas.arrays import Booleans
from daskgwas.errors import InputError, examples
from daskgwas.study.column_lists import ColumnIndex


def select_edges(
    traits: pd.DataFrame,
    regions: pd.DataFrame | None,
    brain_regions: Sequence[str] = (),
    networks: Sequence[str] = (),
    edges: str = "within",
) -> Booleans:
    """Say which traits to keep. Those that are not edges are all kept.

    The chosen regions are those named, together with those of the named networks. `edges` keeps
    edges with both ends chosen ("within"), only those of them that join two networks
    ("between"), or edges with either end chosen ("touching").
    """
    if regions is None:
        raise InputError(
            "--brain-regions and --networks choose edges, and no --traits input is a connectome. "
            "Make one with import-connectomes, or use --trait-columns."
        )
    if (networks or edges == "between") and not regions["network"].any():
        raise InputError(
            "The connectome has no networks. Import it with an --atlas table that has a network "
            "column, or list the regions with --brain-regions."
        )
    labels = dict(zip(regions["label"], regions["name"], strict=True))
    names = ColumnIndex(regions["name"], aliases=labels).select(
        brain_regions, "--brain-regions", "region"
    )
    groups = ColumnIndex(filter(None, regions["network"])).select(networks, "--networks", "network")
    chosen = (regions["name"].isin(names) | regions["network"].isin(groups)).to_numpy()
    first, second = traits["region_a"].to_numpy(), traits["region_b"].to_numpy()
    keep = chosen[first] | chosen[second] if edges == "touching" else chosen[first] & chosen[second]
    if edges == "between":
        network = regions["network"].to_numpy()
        keep &= network[first] != network[second]
    if not keep[first >= 0].any():
        raise InputError(
            f"No edge lies {edges} the chosen regions ({examples(regions['name'][chosen])}). "
            "Choose more of them, or pass --edges touching."
        )
    return keep | (first < 0)
