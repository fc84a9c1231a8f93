"""Choose the edges of a connectome by region or by network."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans
from daskgwas.errors import InputError, examples, suggestion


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
    chosen = _matching(regions[["name", "label"]], brain_regions, "--brain-regions")
    chosen |= _matching(regions[["network"]], networks, "--networks")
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


def _matching(columns: pd.DataFrame, patterns: Sequence[str], flag: str) -> Booleans:
    """Find the rows that a name or glob matches, in the first column where it matches any."""
    found = np.zeros(len(columns), dtype=bool)
    for pattern in patterns:
        for _, names in columns.items():
            matches = (names == pattern).to_numpy(bool)
            if not matches.any():
                matches = np.array([name != "" and fnmatchcase(name, pattern) for name in names])
            if matches.any():
                found |= matches
                break
        else:
            known = [name for name in columns.iloc[:, 0].unique() if name]
            raise InputError(
                f"{flag}: nothing is called {pattern!r}.{suggestion(pattern, known)} "
                f"The connectome has {examples(known, 12)}."
            )
    return found
