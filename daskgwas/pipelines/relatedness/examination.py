"""What the genotypes say of a cohort: its relatives, its ancestry, and the model that they need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.findings import Findings
from daskgwas.methods.chosen import ChosenTests
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.imports.genotype_input import GenotypeInput
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.runner import computing
from daskgwas.stores.relatedness import PrincipalComponents, Relatedness, Relationships
from daskgwas.study.cohort import Cohort
from daskgwas.study.relatedness import ancestry, model_choice, relatives
from daskgwas.study.relatedness.genotype_sample import N_VARIANTS, GenotypeSample, sample_genotypes
from daskgwas.study.relatedness.kinship import Kinship, kinship_error

# Smaller studies are searched sooner than a cluster starts.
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
    cluster: ClusterOptions
    client: Any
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
        size = min(_MOST_VARIANTS, _MOST_CALLS // len(kept))
        larger = sample
        if (dense or choices.pcs) and size > N_VARIANTS:
            larger = _read(self.genotypes, cohort.genotype_rows, size)
        components = relationships = None
        if choices.pcs:
            from daskgwas.pipelines.relatedness import principal_components as pcs

            with one_blas_thread():
                seed = self.options.methods.seed
                components = pcs.principal_components(larger, related, choices.pcs, seed, findings)
            cohort = pcs.with_components(cohort, components)
        if dense:
            found, relationships = model_choice.dense_model(found, kinship, larger, findings)
        elif choices.mixed_model and len(found.pairs):
            found = model_choice.family_model(
                found, kinship, cohort, self.options.methods.scale, findings
            )
        ancestry.check_sex(cohort, sample, findings)
        weighted = ChosenTests(self.options.methods).weighted
        unweighted = [name for name in self.options.methods.test if name not in weighted]
        # The dense model allows for ancestry as it does for kinship.
        ancestry.check_ancestry(cohort, sample, error, related | dense, unweighted, findings)
        return cohort, Genetics(found, relationships, components)

    def _kinship(
        self, rows: Integers, given: Kinship | None
    ) -> tuple[GenotypeSample, float, Kinship]:
        read = partial(_read, self.genotypes, rows, N_VARIANTS)
        if given:
            sample = read()
            return sample, kinship_error(sample), given
        from daskgwas.pipelines.relatedness.kinship_search import kinship_graph

        with computing(*self._place(len(rows))) as compute:
            return compute(kinship_graph(read, len(rows)))[0]

    def _place(self, n_samples: int) -> tuple[ClusterOptions, Any]:
        """Job arrays and previews have no workers yet, and `check` submits no job."""
        cluster = self.cluster
        no_jobs = cluster.job_array or cluster.dry_run or self.objections is not None
        if n_samples < _CLUSTER_SEARCH or (cluster.cluster and no_jobs):
            return ClusterOptions(workers=cluster.workers), None
        return cluster, self.client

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


def _read(genotypes: GenotypeInput, rows: Integers, size: int) -> GenotypeSample:
    read = partial(genotypes.spread_sample, rows)
    return sample_genotypes(read, len(rows), genotypes.filter.selection, size)
