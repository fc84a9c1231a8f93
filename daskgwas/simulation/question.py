"""From the options of a power analysis to its trials. Every refusal comes before any work."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from daskgwas.errors import InputError
from daskgwas.methods.base import StudyShape
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.registry import find_method
from daskgwas.options.methods import MethodOptions
from daskgwas.options.simulation import USUAL_TESTS, EffectOptions, FamilyOptions, PowerOptions
from daskgwas.options.variants import VariantOptions
from daskgwas.simulation import effects
from daskgwas.simulation.families import Families
from daskgwas.simulation.pilot import Pilot
from daskgwas.simulation.trials import Trials, variant_calls
from daskgwas.study.cohort import Cohort
from daskgwas.study.genotypes.variant_qc import VariantFilter

logger = logging.getLogger(__name__)

MOST_VALUES = 5 * 10**7


def plan_trials(
    cohort: Cohort,
    methods: MethodOptions,
    effect: EffectOptions,
    question: PowerOptions,
    relatives: FamilyOptions,
    pilot_file: Path,
) -> tuple[Pilot, list[Trials]]:
    n_given, n_traits = len(cohort.sample_ids), len(cohort.trait_table)
    n_samples = question.samples or n_given
    _check_size(max(n_samples, n_given), n_traits)
    pattern = effects.effect_pattern(effect, cohort.trait_table, cohort.regions)
    calls = variant_calls(n_samples, effect.maf)
    effects.coded(calls, effect.inheritance)
    pilot = Pilot.of(cohort)
    families = Families.of(n_samples, relatives)
    shape = replace(_shape(pilot, n_samples), mixed_model="families" if families else None)
    chosen = _suitable(shape, methods)
    for warning in _doubts(shape, n_given, int(calls.sum())):
        logger.warning(warning)
    logger.info(
        f"Simulating {n_samples:,} people from {n_given:,}, and a variant with MAF {effect.maf:g} "
        f"that acts on {pattern.n_affected:,} of {n_traits:,} traits."
    )
    settings = pattern, calls, effect.inheritance, question.alpha, question.replicates, families
    return pilot, [Trials(pilot_file, replace(methods, test=(t,)), *settings) for t in chosen]


def _check_size(n_samples: int, n_traits: int) -> None:
    if n_samples * n_traits > MOST_VALUES:
        raise InputError(
            f"A simulated study is held in memory, and {n_samples:,} people with {n_traits:,} "
            f"traits are more than the limit of {MOST_VALUES:,} values. Choose fewer with "
            "--samples, --keep, --trait-columns or --networks."
        )


def _shape(pilot: Pilot, n_samples: int) -> StudyShape:
    missing, n_columns = np.isnan(pilot.traits), pilot.design.shape[1]
    if n_samples < n_columns + 10:
        raise InputError(
            f"{n_samples:,} people are too few for a design of {n_columns} columns. "
            "Raise --samples, or use fewer covariates."
        )
    return StudyShape(
        n_samples,
        n_columns,
        len(pilot.kinds),
        n_binary=int((pilot.kinds == "binary").sum()),
        n_incomplete_traits=int(missing.any(axis=0).sum()),
        n_complete_samples=round(n_samples * (1 - missing.any(axis=1).mean())),
        correlations=bool((pilot.kinds == "correlation").all()),
    )


def _suitable(shape: StudyShape, options: MethodOptions) -> list[str]:
    chosen = []
    for name in dict.fromkeys(options.test or USUAL_TESTS):
        try:
            warnings = ChosenTests(options).only(find_method(name)).review(shape)
        except InputError as refusal:
            if options.test:
                raise
            logger.info(f"Left out: {refusal}")
        else:
            chosen.append(name)
            for warning in warnings:
                logger.warning(warning)
    return chosen


def _doubts(shape: StudyShape, n_given: int, n_copies: int) -> list[str]:
    doubts = []
    if n_copies < (fewest := VariantFilter.from_options(VariantOptions()).min_mac):
        doubts.append(
            f"The variant has {n_copies} copies, and a scan by default skips those with fewer "
            f"than {fewest:g}."
        )
    if shape.n_samples > n_given and shape.n_traits > n_given / 4:
        doubts.append(
            f"{n_given:,} people say little of the covariance of {shape.n_traits:,} traits, so "
            "power in a larger study is rough, above all for tests that invert it, such as manova."
        )
    return doubts
