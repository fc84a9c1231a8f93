"""The tests of a scan, as its tasks load them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.methods.base import AnalyticMethod, Outcome, StudyData, VariantBlock
from daskgwas.methods.registry import find_methods
from daskgwas.methods.resampling.base import Battery, ResamplingMethod, batteries
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes.permutation import stream_key
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines.adjust import empty_transforms, stored_panel
from daskgwas.pipelines.scan.blocks import block_size
from daskgwas.pipelines.workspace import Run


def analytic_methods(options: MethodOptions) -> list[AnalyticMethod]:
    return [method for method in find_methods(options.test) if isinstance(method, AnalyticMethod)]


def resampling_methods(options: MethodOptions) -> list[ResamplingMethod]:
    return [method for method in find_methods(options.test) if isinstance(method, ResamplingMethod)]


def all_closed_form(options: MethodOptions) -> bool:
    methods = find_methods(options.test)
    return all(isinstance(method, AnalyticMethod) and method.closed_form for method in methods)


def shares_nulls(options: MethodOptions, grouped: bool) -> bool:
    """Say whether variants share null tables.

    Under --permute-within a variant's variance in each group is part of its null, so they cannot.
    """
    if options.null == "gaussian":
        return True
    return options.null == "permutation" and not (options.no_pooling or grouped)


def own_draws(options: MethodOptions, grouped: bool) -> int:
    """Return the fewest draws that each variant takes for itself."""
    own = resampling_methods(options) and not shares_nulls(options, grouped)
    return options.min_draws if own else 0


def is_pooled(run: Run) -> bool:
    return shares_nulls(run.options, run.study.groups is not None)


def scan_block_size(run: Run) -> int:
    return block_size(len(run.basis), own_draws(run.options, run.study.groups is not None))


def scan_batteries(run: Run) -> list[Battery]:
    """For use once the traits are adjusted."""
    methods = resampling_methods(run.options)
    return run.once("batteries", lambda: batteries(methods, run.options, empty_transforms(run)))


def battery_panels(run: Run, battery: Battery) -> list[Panel]:
    return [stored_panel(run, part.transform, part.powers) for part in battery.parts]


def variant_block(run: Run, genotypes: Genotypes) -> VariantBlock:
    return VariantBlock(genotypes.best_guess() if run.options.best_guess else genotypes, run.basis)


def analytic_test(run: Run, method: AnalyticMethod) -> Callable[[VariantBlock], Outcome]:
    return run.once(method.name, lambda: method.prepare(run.once("data", lambda: _data(run))))


def variant_keys(variants: pd.DataFrame, seed: int) -> Integers:
    """Hash each variant with the seed. Its alleles and its row take no part."""
    names = pd.util.hash_array(variants["variant_id"].to_numpy(object), categorize=False)
    places = pd.util.hash_array(variants["position"].to_numpy(np.int64))
    return pd.util.hash_array((names ^ np.uint64(stream_key(seed))) + places)


def _data(run: Run) -> StudyData:
    tile = run.traits(run.options.weighs_samples(resampling=False))
    return StudyData(run.study.design, tile.ranked_and_weighted, tile.binary, run.options)
