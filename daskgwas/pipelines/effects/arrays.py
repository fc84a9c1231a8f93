"""A result's effects as Dask arrays, and as the tables that exports stream."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from scipy.special import ndtri

from daskgwas.arrays import Floats, Integers
from daskgwas.pipelines.effects.fitting import EffectFitter, TraitEffects
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.variant_qc import OK

FIELDS = tuple(field.name for field in fields(TraitEffects))
# A block has at most this many traits, variants, effects and genotypes.
_WIDTH, _HEIGHT, _EFFECTS, _GENOTYPES = 512, 2**15, 2**20, 2**25
# How many effects, and how many blocks, come back to the driver together.
_EFFECTS_AT_ONCE, _BLOCKS_AT_ONCE = 2**22, 4096


def effect_arrays(
    store: ResultStore, rows: Integers | None, traits: Integers, scale: str
) -> dict[str, Any]:
    """Return each of `FIELDS` as a lazy (rows, traits) array. None stands for all the rows."""
    return dict(zip(FIELDS, _stacked(store, *_axes(store, rows, traits), scale), strict=True))


def effect_tables(
    store: ResultStore,
    rows: Integers | None,
    traits: Integers,
    scale: str,
    max_p: float | None,
    compute: Callable[..., Any],
) -> Iterator[pd.DataFrame]:
    """Yield a table for each block, in the order of `rows`, indexed by the rows of the result.

    The columns are `trait`, `FIELDS` and `neglog10p`. Workers drop what is far above `max_p`.
    """
    axes = _axes(store, rows, traits)
    stacked = _stacked(store, *axes, scale)
    blocks, (down, across) = stacked.to_delayed()[0], (axis.to_delayed() for axis in axes)
    places = list(np.ndindex(blocks.shape))
    # Ten times the null's share leaves room for real effects.
    kept = np.prod(stacked.chunksize[1:]) * min(1, 10 * (max_p or 1))
    step = int(np.clip(_EFFECTS_AT_ONCE / kept, 1, _BLOCKS_AT_ONCE))
    tabulate = dask.delayed(_tabulate)
    for start in range(0, len(places), step):
        window = places[start : start + step]
        yield from compute(*(tabulate(blocks[i, j], down[i], across[j], max_p) for i, j in window))


def _axes(store: ResultStore, rows: Integers | None, traits: Integers) -> tuple[Any, Any]:
    width = min(len(traits), _WIDTH)
    most = max(1, min(_HEIGHT, _EFFECTS // width, _GENOTYPES // store.n_samples))
    # Powers of two meet the edges of the genotypes' chunks.
    height = 1 << (most.bit_length() - 1)
    down = da.arange(store.n_rows, chunks=height) if rows is None else da.from_array(rows, height)
    return down, da.from_array(traits, width)


def _stacked(store: ResultStore, rows: Any, traits: Any, scale: str) -> Any:
    # As a task of its own, the fitter opens the study once for each worker.
    inputs = store.attrs["inputs"]
    name = f"open-study-{dask.base.tokenize(store.path, store.group, inputs, scale)}"
    fitter = dask.delayed(EffectFitter)(store, scale, dask_key_name=name)
    return da.blockwise(
        *(_fit_block, "fvt", rows, "v", traits, "t"),
        fitter=fitter,
        new_axes={"f": len(FIELDS)},
        meta=np.empty((0, 0, 0)),
        token="effects",
    )


def _fit_block(rows: Integers, traits: Integers, fitter: EffectFitter) -> Floats:
    block = np.full((len(FIELDS), len(rows), len(traits)), np.nan)
    tested = fitter.store.take_column("status", rows) == OK
    for layer, values in zip(block, vars(fitter.fit(rows[tested], traits)).values(), strict=True):
        layer[tested] = values
    return block


def _tabulate(block: Floats, rows: Integers, traits: Integers, max_p: float | None) -> pd.DataFrame:
    kept = np.ones(block.shape[1:], bool)
    if max_p is not None:
        # The normal tail is the lighter, so this loses nothing.
        kept = np.abs(TraitEffects(*block).z) >= -ndtri(max_p / 2)
    down, across = np.nonzero(kept)
    effects = TraitEffects(*block[:, kept])
    columns = {"trait": traits[across], **vars(effects), "neglog10p": effects.neglog10p}
    return pd.DataFrame(columns, index=rows[down])
