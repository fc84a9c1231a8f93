"""What the tasks of a scan of sets load, once in each process."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.methods.base import StudyData
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.methods.sets.battery import SetBattery, SetBlock
from daskgwas.methods.sets.null_models import NullModel, null_models
from daskgwas.methods.sets.outcomes import SetRows
from daskgwas.methods.sets.permuted import set_transform
from daskgwas.nulls.sets.draws import SetNull, sample_order
from daskgwas.options.sets import SetMethodOptions
from daskgwas.pipelines.adjust import stored_panel
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.work_files import load_arrays
from daskgwas.stores.layout import store_attributes
from daskgwas.study.genotypes.sets import VariantSets

_TABLE_ROWS = 2**16


def set_options(run: Run) -> SetMethodOptions:
    return run.once(
        "set options", lambda: SetMethodOptions.take(store_attributes(run.path)["options"])
    )


def set_rows(run: Run) -> SetRows:
    return run.once("rows", lambda: SetRows.of(set_options(run), run.study.trait_table["name"]))


def sets_file(run: Run) -> Path:
    return run.scratch / "sets.npz"


def variant_sets(run: Run) -> VariantSets:
    return run.once("sets", lambda: VariantSets.from_arrays(load_arrays(sets_file(run))))


def trait_transform(run: Run, method: PermutedSetMethod) -> Transform:
    return set_transform(method, set_options(run), sample_order(len(run.basis), run.study.groups))


def set_battery(run: Run) -> SetBattery:
    """For use once the traits are adjusted."""

    def prepare() -> SetBattery:
        rows = set_rows(run)
        models = _null_models(run) if rows.one_trait else []
        nulls = {method.name: _null(run, method) for method in rows.all_traits}
        return SetBattery(set_options(run), rows, run.basis, run.study.groups, models, nulls)

    return run.once("set battery", prepare)


def _null_models(run: Run) -> list[NullModel]:
    tile = run.traits(run.options.weighs_samples(resampling=False))
    ordinal, traits = tile.kinds == "ordinal", tile.traits
    if tile.weights is not None or tile.scale == "rank":
        traits = np.where(tile.binary | ordinal | ~tile.observed, traits, tile.adjusted)
    return null_models(StudyData(run.study.design, traits, tile.binary, run.options), ordinal)


def _null(run: Run, method: PermutedSetMethod) -> SetNull:
    rows = set_rows(run)
    tiles = stored_panel(run, trait_transform(run, method), rows.powers).tiles
    return SetNull.of_tiles(
        tiles, len(rows.trait_names), run.basis, rows.powers, run.study.groups, run.options.null
    )


def describe_variants(run: Run, indices: Sequence[int]) -> pd.DataFrame:
    """Read the table of these sets' variants, indexed by their rows."""
    rows = np.unique(variant_sets(run).variants(indices))
    pieces = np.split(rows, np.flatnonzero(np.diff(rows // _TABLE_ROWS)) + 1)
    tables = [run.genotypes.variants(int(p[0]), int(p[-1]) + 1).iloc[p - p[0]] for p in pieces]
    return pd.concat(tables).set_axis(rows)


def read_block(run: Run, indices: Sequence[int], variants: pd.DataFrame) -> SetBlock:
    """Read the variants of some sets, and keep those that pass QC."""
    sets = variant_sets(run)
    rows, places = np.unique(sets.variants(indices), return_inverse=True)
    genotypes = run.genotypes.take(rows)
    table = variants.iloc[variants.index.searchsorted(rows)]
    passed = run.variant_filter.assess(table, genotypes).passed
    kept = passed[places]
    ends = np.cumsum(kept)[np.cumsum(run.once("sizes", sets.sizes)[list(indices)]) - 1]
    return SetBlock(
        genotypes if passed.all() else genotypes[passed],
        [sets.set_id[index] for index in indices],
        np.split((np.cumsum(passed) - 1)[places[kept]], ends[:-1].tolist()),
    )
