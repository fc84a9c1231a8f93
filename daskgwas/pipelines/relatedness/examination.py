"""What the genotypes say of a cohort: its relatives, its ancestry, and the model that they need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from daskgwas.arrays import Booleans, Integers
from daskgwas.findings import Findings
from daskgwas.methods.chosen import ChosenTests
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.errands import DaskErrands
from daskgwas.pipelines.imports.genotype_input import GenotypeInput
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.stores.relatedness import PrincipalComponents, Relatedness, Relationships
from daskgwas.study.cohort import Cohort
from daskgwas.study.errands import IN_PLACE, Errands
from daskgwas.study.relatedness import ancestry, model_choice, relatives
from daskgwas.study.relatedness.genotype_sample import N_VARIANTS, GenotypeSample, sample_genotypes
from daskgwas.study.relatedness.kinship import Kinship, kinship_error

# Smaller studies are examined sooner than a cluster starts.
_CLUSTER_SEARCH = 10_000
_SLOW_SEARCH = 20_000
# Components and relationship matrices take more variants than kinship does, within these limits.
_MOST_VARIANTS, _MOST_CALLS = 2**15, 2**27


class Genetics(NamedTuple):
    """What a result keeps of the examination."""

    relatedness: Relatedness
    relationships: Relationships | None
    components: PrincipalComponents | None


@dataclass(frozen=True)
class Examination:
    """Given `objections`, a refusal that leaves the study whole is added to it, and not raised."""

    options: StudyOptions
    genotypes: GenotypeInput
    errands: DaskErrands
    findings: Findings
    objections: list[str] | None

    def examine(
        self,
        cohort: Cohort,
        given: Kinship | None,
        without: Callable[[Integers], Cohort],
    ) -> tuple[Cohort, Genetics]:
        """Apply --unrelated and --pcs. `without` assembles the cohort less some genotype rows."""
        choices, findings, rows = self.options.adjustment, self.findings, cohort.genotype_rows
        estimated = given is None
        if given and choices.mixed_model:
            model_choice.refuse_unfit(given, len(rows))
        if estimated and choices.allow_relatives and len(rows) > _SLOW_SEARCH:
            findings.warn(
                "relatives", "Relatives were not looked for, because of --allow-relatives."
            )
            given = Kinship(Pairs.join(), None)
        sample, error, kinship = self._kinship(rows, given)
        dense = choices.mixed_model and model_choice.is_dense(kinship, sample)
        # The dense model rests on no cutoff.
        if not (given or dense):
            relatives.describe_estimate(kinship, sample.n_variants, error, choices, findings)
        surplus = rows[self._judge(kinship, cohort)]
        if choices.unrelated and len(surplus):
            cohort = without(surplus)
        kept = np.searchsorted(rows, cohort.genotype_rows)
        sample, related = sample[kept], np.isin(cohort.genotype_rows, surplus)
        found = Relatedness(
            kinship.cutoff,
            estimated,
            kinship.pairs.among(kept),
            len(rows) - len(kept),
            n_doubtful=0 if dense else len(kinship.doubtful.among(kept)),
        )
        read_more = partial(_read_more, self.genotypes, rows, kept)
        components = relationships = None
        if choices.pcs:
            from daskgwas.pipelines.relatedness.principal_components import with_components

            find = partial(_components, read_more, related, choices.pcs, self.options.methods.seed)
            components = self._errands(rows).run("principal-components", find, findings)
            cohort = with_components(cohort, components)
        if dense:
            found, relationships = model_choice.dense_model(found, kinship, read_more(), findings)
        elif choices.mixed_model and len(found.pairs):
            scale = self.options.methods.scale
            fit = partial(model_choice.family_model, found, kinship.source, cohort, scale)
            found = self.errands.reading(cohort.traits).run("fit-families", fit, findings)
        ancestry.check_sex(cohort, sample, findings)
        weighted = ChosenTests(self.options.methods).weighted
        unweighted = [name for name in self.options.methods.test if name not in weighted]
        # The dense model allows for ancestry as it does for kinship.
        ancestry.check_ancestry(
            cohort, sample, error, related | dense, unweighted, findings, self.errands
        )
        return cohort, Genetics(found, relationships, components)

    def _kinship(
        self, rows: Integers, given: Kinship | None
    ) -> tuple[GenotypeSample, float, Kinship]:
        read = partial(_read, self.genotypes, rows, N_VARIANTS)
        if given:
            (sample,) = self._errands(rows).run_all("sample-genotypes", [read])
            return sample, kinship_error(sample), given
        from daskgwas.pipelines.relatedness.kinship_search import kinship_graph

        return self.errands.compute(kinship_graph(read, len(rows)), len(rows) < _CLUSTER_SEARCH)

    def _errands(self, rows: Integers) -> Errands:
        return IN_PLACE if len(rows) < _CLUSTER_SEARCH else self.errands

    def _judge(self, kinship: Kinship, cohort: Cohort) -> Integers:
        """Return the people whose removal would leave no pair."""
        surplus = relatives.surplus_relatives(kinship.pairs)
        try:
            relatives.judge_relatives(
                kinship, surplus, cohort.sample_ids, self.options.adjustment, self.findings
            )
        except relatives.ManyRelatives as refusal:
            if self.objections is None:
                raise
            self.findings.warn("relatives", str(refusal))
            self.objections.append(
                "Many people are close relatives. Pass --mixed-model, --unrelated or "
                "--allow-relatives."
            )
        return surplus


def _components(
    read: Callable[[], GenotypeSample], related: Booleans, count: int, seed: int, findings: Findings
) -> PrincipalComponents:
    from daskgwas.pipelines.relatedness.principal_components import principal_components

    with one_blas_thread():
        return principal_components(read(), related, count, seed, findings)


def _read_more(genotypes: GenotypeInput, rows: Integers, kept: Integers) -> GenotypeSample:
    """Read the kept people's variants. Where more cannot be held, they are those of the kinship."""
    size = min(_MOST_VARIANTS, _MOST_CALLS // len(kept))
    if size > N_VARIANTS:
        return _read(genotypes, rows[kept], size)
    return _read(genotypes, rows, N_VARIANTS)[kept]


def _read(genotypes: GenotypeInput, rows: Integers, size: int) -> GenotypeSample:
    read = partial(genotypes.spread_sample, rows)
    return sample_genotypes(read, len(rows), genotypes.filter.selection, size)
