"""Choose the mixed model that suits the kinship, and say what it is."""

from dataclasses import replace

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.mixed.families import FamilyModel
from daskgwas.models.mixed.pairs import IDENTICAL, family_blocks
from daskgwas.stores.relatedness import Relatedness, Relationships
from daskgwas.study.cohort import Cohort
from daskgwas.study.limits import refuse_past_limit
from daskgwas.study.relatedness.ancestry import some_traits
from daskgwas.study.relatedness.genotype_sample import GenotypeSample
from daskgwas.study.relatedness.kinship import Kinship, uncounted_relatives
from daskgwas.study.wording import counted

_LARGEST_FAMILY = 1000
# With more uncounted relatives each, chains of them would join most people.
_MOST_UNCOUNTED = 2
# Leaving out distant relatives, and the noise of estimates, take an eigenvalue a little below 0.
_LOWEST_EIGENVALUE = -0.25
_FEWEST_VARIANTS = 1000
_SMALLEST_CHROMOSOME, _LARGEST_CHROMOSOME = 0.005, 0.6


def refuse_unfit(kinship: Kinship, n_samples: int) -> None:
    """Refuse a kinship that neither model can take. It needs no genotypes, so it can come first."""
    if _has_large_family(kinship, n_samples):
        refuse_past_limit("densely related people", n_samples)
    if kinship.matrix is not None:
        _refuse_indefinite(kinship.source, kinship.matrix, "the analysed people")


def is_dense(kinship: Kinship, sample: GenotypeSample) -> bool:
    """Say whether the relatives, counted or not, are too interwoven for separate families."""
    dense = len(kinship.pairs) > 0 and (
        _has_large_family(kinship, len(sample))
        or (
            sample.n_variants >= _FEWEST_VARIANTS
            and uncounted_relatives(sample, kinship.pairs) > _MOST_UNCOUNTED
        )
    )
    if dense:
        refuse_past_limit("densely related people", len(sample))
    return dense


def _has_large_family(kinship: Kinship, n_samples: int) -> bool:
    largest = np.bincount(kinship.pairs.families(n_samples)).max()
    return bool(not kinship.complete or largest > min(_LARGEST_FAMILY, n_samples / 2))


def family_model(
    found: Relatedness, source: str, cohort: Cohort, scale: str, findings: Findings
) -> Relatedness:
    pairs, n_samples = found.pairs, len(cohort.sample_ids)
    if not found.estimated:
        for members, blocks in family_blocks(pairs.matrix(2 * pairs.kinship, n_samples)):
            worst = np.linalg.eigvalsh(blocks)[:, 0].argmin()
            names = examples(cohort.sample_ids[member] for member in members[worst])
            _refuse_indefinite(source, blocks[worst], names)
    basis = orthonormal_basis(cohort.design)
    values, binary = some_traits(cohort)
    kinds = np.where(binary, "binary", "quantitative")
    model = FamilyModel.fit(TraitTile(values, kinds, basis, scale), pairs)
    components = model.components
    sizes = np.bincount(pairs.families(n_samples))
    findings.note(
        "relatives",
        f"The mixed model is that for families: {sizes[sizes > 1].sum():,} people are in "
        f"{(sizes > 1).sum():,} families of at most {sizes.max():,}. On average over the traits, "
        f"{components.genetic:.0%} of variance follows kinship, and close relatives share "
        f"{components.household:.0%} more.",
    )
    if n_twins := np.count_nonzero(pairs.kinship > IDENTICAL):
        findings.warn(
            "samples",
            f"{counted(int(n_twins), 'pair')} of identical twins "
            f"{'is' if n_twins == 1 else 'are'} averaged, each into one person. A duplicated "
            "sample looks the same, so check that they are twins.",
        )
    if np.subtract(*model.basis.shape) < 3:
        raise InputError(
            f"Only {len(model.basis):,} people differ in their genotypes, too few for "
            f"{basis.shape[1]} design columns. Check the kinship, or use fewer covariates."
        )
    return replace(found, model="families", components=components)


def dense_model(
    found: Relatedness, kinship: Kinship, sample: GenotypeSample, findings: Findings
) -> tuple[Relatedness, Relationships]:
    text = "The mixed model is that for densely related samples, since families are not separate."
    names, counts = np.unique(sample.chromosomes.astype(str), return_counts=True)
    shares, left_out = counts / max(1, sample.n_variants), ()
    if kinship.matrix is not None:
        findings.note("relatives", f"{text} It uses {kinship.source} for every chromosome.")
    elif sample.n_variants < _FEWEST_VARIANTS:
        raise InputError(
            f"These people are densely related, and {sample.n_variants:,} common autosomal "
            "variants are too few for their relationship matrix. Give the genotypes of the whole "
            "genome, or give --kinship a dense GCTA matrix (.grm.bin)."
        )
    elif shares.max() > _LARGEST_CHROMOSOME:
        findings.warn(
            "tests",
            f"{text} Most variants are on chromosome {names[shares.argmax()]}, so the relationship "
            "matrix includes the tested ones, which costs power. Give all the chromosomes, or "
            "give --kinship a dense GCTA matrix of the others.",
        )
    else:
        left_out = tuple(names[shares >= _SMALLEST_CHROMOSOME].tolist())
        findings.note(
            "relatives",
            f"{text} Its relationship matrices come from {sample.n_variants:,} variants, leaving "
            "out the tested chromosome.",
        )
    calls = np.nan_to_num(sample.dosages(), nan=-1).astype(np.int8)
    relationships = Relationships(calls, sample.chromosomes, kinship.matrix)
    return replace(found, model="dense", left_out=left_out), relationships


def _refuse_indefinite(source: str, matrix: Floats, people: str) -> None:
    scaled = matrix / matrix.diagonal().mean()
    try:
        np.linalg.cholesky(scaled - _LOWEST_EIGENVALUE * np.eye(len(scaled), dtype=np.float32))
    except np.linalg.LinAlgError:
        raise InputError(
            f"{source} is not a valid covariance: the relationships among {people} contradict one "
            f"another, since they have an eigenvalue below {_LOWEST_EIGENVALUE}. List every pair "
            "down to the second degree, or omit --kinship to estimate them."
        ) from None
