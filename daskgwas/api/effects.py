"""Each variant's effect on each trait, as lazy arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from daskgwas.options.results import ExportOptions
from daskgwas.pipelines.effects.arrays import effect_arrays
from daskgwas.reporting.columns import require_variants
from daskgwas.reporting.lookup import NAMING_COLUMNS, find_traits, find_variants
from daskgwas.reporting.opening import result_store
from daskgwas.stores.result_dataset import result_dataset

# An index reads every ID. With more variants than this, `sel` makes one when it needs it.
_MOST_INDEXED = 2**20


def effects(
    result: Any,
    variants: str | Sequence[str] | Any = None,
    traits: str | Sequence[str] | None = None,
    scale: str | None = None,
) -> xr.Dataset:
    """Return each variant's least-squares effect on each trait, computed only when it is used.

    After a scan with `mixed_model`, the effects and their standard errors come from that model.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan` or `open_result` returned.
    variants
        Names as for `explain`; or row numbers, a slice, or a mask of the result's rows. By
        default every row, in order.
    traits
        Names, globs or "@file". By default all.
    scale
        "none" (the default) keeps each trait's own units. "unit" gives standard deviations of the
        trait adjusted for the covariates, and "rank" those of its normal scores.

    Returns
    -------
    xarray.Dataset
        Dask arrays over (variant, trait): `beta` for one copy of the effect allele,
        `standard_error`, their ratio `z` (a t statistic), and `n`. An untested variant has NaN.

    Examples
    --------
    >>> effects = daskgwas.effects(result, traits="default_1--*")
    >>> dict(effects.sizes)
    {'variant': 3000, 'trait': 2}
    >>> effects["z"].sel(variant=lead).compute().shape
    (2,)
    """
    options = ExportOptions.take({"trait": traits, "scale": scale})
    store = result_store(result)
    require_variants(store, "effects")
    names = store.study.trait_table["name"].to_numpy(object)
    chosen = np.arange(len(names)) if traits is None else find_traits(store, options.trait)
    rows = None if variants is None else find_variants(store, variants)
    arrays = effect_arrays(store, rows, chosen, options.scale or "none")
    arrays["z"] = arrays["beta"] / arrays["standard_error"]

    described = result_dataset(store)[[*NAMING_COLUMNS, "status"]]
    described = described.chunk(variants=2**18) if rows is None else described.isel(variants=rows)
    coordinates = {name: ("variant", column.data) for name, column in described.items()}
    coordinates["variant"] = coordinates["variant_id"]
    indexed = described.sizes["variants"] <= _MOST_INDEXED
    labels = xr.Coordinates(coordinates, indexes=None if indexed else {})
    shown = ("beta", "standard_error", "z", "n")
    variables = {name: (("variant", "trait"), arrays[name]) for name in shown}
    dataset = xr.Dataset(variables, labels, {"scale": options.scale or "none"})
    return dataset.assign_coords(trait=names[chosen])
