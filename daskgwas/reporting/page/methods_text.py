"""A methods paragraph that follows the options of a scan, with its references."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from daskgwas.errors import examples
from daskgwas.methods.chosen import ChosenTests
from daskgwas.options.base import flag_name
from daskgwas.options.cohorts import NOT_FOR_META
from daskgwas.options.methods import MethodOptions
from daskgwas.options.results import LociOptions
from daskgwas.options.variants import VariantOptions
from daskgwas.reporting.caveats import relatives_text
from daskgwas.reporting.columns import describe_test, prefix
from daskgwas.reporting.explaining.networks import Connectome
from daskgwas.reporting.explaining.wording import estimator
from daskgwas.reporting.page.genetics_text import genetics_sentences
from daskgwas.reporting.page.meta_text import meta_sentences
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.variant_qc import thresholds_of
from daskgwas.study.wording import counted

# Keyed by a pattern that finds the paper's citation in the paragraph.
_REFERENCES = {
    r"Goeman et al": "Goeman JJ, van de Geer S, van Houwelingen HC (2006). Testing against a high "
    "dimensional alternative. J R Stat Soc B 68:477–493.",
    r"Kim and Pan": "Kim J, Pan W (2017). Adaptive testing for multiple traits in a proportional "
    "odds model with applications to detect SNP-brain network associations. Genet Epidemiol "
    "41:259–277. doi:10.1002/gepi.22033",
    r"McArdle and Anderson": "McArdle BH, Anderson MJ (2001). Fitting multivariate models to "
    "community data: a comment on distance-based redundancy analysis. Ecology 82:290–297.",
    r"Pan,? \(?2009": "Pan W (2009). Asymptotic tests of association with multiple SNPs in linkage "
    "disequilibrium. Genet Epidemiol 33:497–507. doi:10.1002/gepi.20402",
    r"Ray(,| et al)": "Ray D, Pankow JS, Basu S (2016). USAT: a unified score-based association "
    "test for multiple phenotype-genotype analysis. Genet Epidemiol 40:20–34. "
    "doi:10.1002/gepi.21937",
    r"van der Meer": "van der Meer D, Frei O, Kaufmann T, et al. (2020). Understanding the genetic "
    "determinants of the brain with MOSTest. Nat Commun 11:3512. "
    "doi:10.1038/s41467-020-17368-1",
    r"van der Sluis": "van der Sluis S, Posthuma D, Dolan CV (2013). TATES: efficient multivariate "
    "genotype-phenotype analysis for genome-wide association studies. PLoS Genet 9:e1003235.",
    r"Wang and Elston": "Wang T, Elston RC (2007). Improved power by use of a weighted score test "
    "for linkage disequilibrium mapping. Am J Hum Genet 80:353–360.",
    r"Watanabe et al": "Watanabe K, Taskesen E, van Bochoven A, Posthuma D (2017). Functional "
    "mapping and annotation of genetic associations with FUMA. Nat Commun 8:1826.",
    r"Wu and Pankow": "Wu B, Pankow JS (2017). Genome-wide association test of multiple continuous "
    "traits using imputed SNPs.",
    r"Zhang et al": "Zhang Y, Xu Z, Shen X, Pan W (2014). Testing for association with multiple "
    "traits in generalized estimation equations, with application to neuroimaging data. "
    "NeuroImage 96:309–325. doi:10.1016/j.neuroimage.2014.03.061",
}
# Tests that the registry's papers compare, and that others invented.
_ORIGINS = {
    "goeman": "Goeman et al. 2006",
    "mdmr": "McArdle and Anderson 2001",
    "tates": "van der Sluis et al. 2013",
}
_FILTERS = {
    "min_maf": "minor allele frequency",
    "min_mac": "minor allele count",
    "min_call_rate": "call rate",
    "min_info": "imputation quality (where imputed)",
    "min_hwe_p": "Hardy–Weinberg p-value",
}
_NULLS = {
    "permutation": "permutations of the genotype residuals, each projected off the covariates "
    "again and rescaled",
    "gaussian": "draws from a multivariate normal distribution with the covariance of the adjusted "
    "traits",
    "sites": "draws of each site's scores, as a random direction of its residuals gives them",
    "paper-permutation": "permutations of the unadjusted traits, separately for each {unit}",
    "paper-simulation": "draws from a multivariate normal distribution with each {unit}'s own "
    "score covariance",
}
_MEASURES = {
    "pearson": "Pearson correlations",
    "partial": "partial correlations, with Ledoit–Wolf shrinkage,",
    "correlation": "correlations",
    "z": "correlations, given as Fisher's z,",
}
_SCALES = {
    "unit": "Traits were regressed on the covariates and scaled to unit variance.",
    "rank": "Traits were regressed on the covariates, transformed to normal scores by rank, and "
    "adjusted again.",
    "none": "Traits were not rescaled.",
}


def methods_paragraph(
    store: ResultStore,
    threshold: float,
    clumping: LociOptions | None,
    permutations: int | None,
    linkage: str | None = "the analysed samples",
) -> str:
    """Describe a scan. `clumping` and `permutations` are None where the report has no such part.

    `linkage` names where LD came from, if from anywhere.
    """
    options = store.attrs["options"]
    if store.sites:
        study = [*meta_sentences(store), *_connectome(store)]
    else:
        study = [*_study(store, options), *_variants(store, options), *_traits(store, options)]
    sentences = [
        *study,
        *_tests(store, options),
        *_nulls(store, options),
        f"The threshold of significance was p ≤ {threshold:.2g}"
        + (" for each test." if len(store.tests) > 1 else "."),
        *_groups(store, threshold),
    ]
    if clumping and not linkage:
        sentences.append(
            f"Variants with p ≤ {clumping.limits.p1:g} under {clumping.test} formed one locus "
            f"where they lay within {clumping.merge_kb:g} kb of one another."
        )
    elif clumping:
        limits = clumping.limits
        sentences.append(
            f"Loci were defined as in FUMA (Watanabe et al. 2017), on LD in {linkage}: "
            f"variants with p ≤ {limits.p1:g} under {clumping.test} that were independent at r² < "
            f"{limits.r2:g} took those within {limits.kb:g} kb that were linked to them and had "
            f"p ≤ {max(limits.p1, limits.p2):g}. These blocks were merged at r² ≥ "
            f"{clumping.lead_r2:g} or within {clumping.merge_kb:g} kb."
        )
    if permutations:
        sentences.append(
            "At the top loci, each trait was regressed on the lead variant and the covariates by "
            f"{estimator(store)}, and the p-values were corrected over all traits by their "
            f"minimum in {permutations:,} {'draws' if store.sites else 'permutations'}."
        )
    version = store.attrs["versions"]["daskgwas"]
    sentences.append(f"The analysis used daskgwas {version} with seed {options['seed']}.")
    return " ".join(sentences)


def references(paragraph: str) -> list[str]:
    return [text for pattern, text in _REFERENCES.items() if re.search(pattern, paragraph)]


def command_text(store: ResultStore) -> str:
    """Return the scan's command with every option that has a value, for a POSIX shell."""
    lines = ["daskgwas scan-sets" if store.unit == "sets" else "daskgwas scan"]
    options = store.attrs["options"]
    if store.sites:
        lines = ["daskgwas meta", *(shlex.quote(site["path"]) for site in store.sites)]
        options = {name: value for name, value in options.items() if name not in NOT_FOR_META}
    for name, value in (options | {"out": Path(store.path).resolve().name}).items():
        words = []
        for item in value if isinstance(value, list) else [value]:
            if item is not None and item is not False:
                words += [flag_name(name)] if item is True else [flag_name(name), str(item)]
        lines += [shlex.join(words)] if words else []
    return " \\\n    ".join(lines)


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _study(store: ResultStore, options: Mapping[str, Any]) -> Iterator[str]:
    study, unit = store.study, "set" if store.unit == "sets" else "variant"
    if options.get("shuffle"):
        yield "This was a control run, in which genotypes were shuffled among the samples."
    traits = counted(len(study.trait_table), "trait")
    if len(study.trait_table) <= 6:
        traits += f" ({', '.join(study.trait_table['name'])})"
    # The columns of a category are named "site=A", "site=B" and so on.
    covariates = list(dict.fromkeys(re.sub(r"=[^*]*", "", name) for name in study.design_names[1:]))
    if components := study.principal_components:
        count = len(components.shares)
        covariates[-count:] = [counted(count, "principal component") + " of the genotypes"]
    adjusted = f"adjusting for {_listed(covariates)}" if covariates else "with no covariates"
    yield (
        f"We tested {counted(_n_tested(store), unit)} for association with {traits} in "
        f"{counted(len(study.design), 'sample')}, {adjusted}."
    )
    yield from _connectome(store)
    if options.get("condition"):
        yield f"The scan was conditional on {_listed(options['condition'])}."
    if options.get("where"):
        yield f"Samples had to meet {_listed(options['where'])}."
    if relatives := relatives_text(store):
        yield relatives
    yield from genetics_sentences(study)
    if session := options.get("session"):
        chosen = {"average": "average over sessions", "first": "first session"}
        yield f"Each person's {chosen.get(session, f'session {session}')} was used."


def _groups(store: ResultStore, threshold: float) -> Iterator[str]:
    if not (n_groups := len(store.attrs["summary"].get("groups", ()))):
        return
    groups = counted(n_groups, "group")
    if store.group is not None:
        yield f"These traits form the group {store.group}, one of {groups} that we tested."
    else:
        yield (
            f"We also tested {groups} of the traits, each on its own and with the same "
            f"genotype fits, at Bonferroni's threshold of p ≤ {threshold / n_groups:.2g}."
        )


def _connectome(store: ResultStore) -> Iterator[str]:
    """Name the edges' measure, regions, networks and atlas, as far as they are on record."""
    connectome, regions = Connectome.of(store.study), store.study.regions
    if connectome is None or regions is None:
        return
    origins = store.attrs.get("trait_origins", [])
    measures = {_MEASURES.get(origin.get("measure") or origin.get("values")) for origin in origins}
    n_edges = len(connectome.traits)
    text = "The traits" if n_edges == connectome.n_traits else f"{n_edges:,} of the traits"
    text += f" were {_listed(sorted(filter(None, measures))) or 'connections'}"
    text += f" among {len(connectome.regions):,} brain regions"
    named = regions.set_index("name")["network"].loc[connectome.regions["name"]]
    if networks := [name for name in named.unique() if name]:
        kind = "the network" if len(networks) == 1 else f"{len(networks)} networks:"
        text += f" in {kind} {examples(networks, 20)}"
    yield text + "."
    if atlases := sorted({name for origin in origins for name in _atlases(origin)}):
        yield f"The atlas was {_listed(atlases)}."


def _atlases(origin: Mapping[str, Any]) -> list[str]:
    options = origin.get("options", {})
    entities = [text.partition("=") for text in options.get("select", [])]
    chosen = [value for key, _, value in entities if key in ("atlas", "seg")]
    files = [Path(name).name for name in options.get("atlas", []) if not name.startswith("<")]
    return chosen or [f"that of {name}" for name in files]


def _n_tested(store: ResultStore) -> int:
    if store.unit == "variants":
        return store.attrs["summary"]["n_tested"]
    rows = store.read(["set_id", "status"])
    return rows.loc[rows["status"] == "ok", "set_id"].nunique()


def _variants(store: ResultStore, options: Mapping[str, Any]) -> Iterator[str]:
    given = VariantOptions.take({name: options[name] for name in (*_FILTERS, "no_qc")})
    thresholds = thresholds_of(given, sets=store.unit == "sets")
    if thresholds:
        limits = [f"{_FILTERS[name]} ≥ {value:g}" for name, value in thresholds.items()]
        yield f"Variants were kept if, in these samples, they had {_listed(limits)}."
    if options.get("region"):
        yield f"The scan covered {examples(options['region'], 10)}."
    if options.get("best_guess"):
        yield "Each sample's most probable genotype was used."
    if options.get("window"):
        step = options.get("step") or options["window"]
        yield f"Sets were windows of {options['window']:,} bp, starting every {step:,} bp."
    elif options.get("genes"):
        flank = f", widened by {options['flank']:,} bp on each side" if options.get("flank") else ""
        yield f"Sets were the ranges of a gene table{flank}."


def _traits(store: ResultStore, options: Mapping[str, Any]) -> Iterator[str]:
    table = store.study.trait_table
    kinds = table["kind"].value_counts()
    if "correlation" in kinds:
        yield "Correlations were transformed to Fisher's z."
    ordinal = "ordinal" if store.unit == "sets" else "the numbers that code ordered categories"
    for kind, treatment in (("binary", "binary"), ("ordinal", ordinal)):
        if kind in kinds:
            yield f"{counted(kinds[kind], 'trait was', 'traits were')} treated as {treatment}."
    if options["missing_traits"] == "complete":
        yield "Only samples with every trait were analysed."
    elif (table["n_observed"] < len(store.study.design)).any():
        yield "Samples with some missing traits were kept, and their observed values used."
    resampling = _resampling_tests(store)
    if options["scale"] != "unit" or resampling:
        yield _SCALES[options["scale"]]
    chosen = MethodOptions.take(dict(options))
    resampling = [test for test in resampling if not describe_test(store, test).classical]
    weighted = [test for test in store.tests if ChosenTests(chosen).weighs(test in resampling)]
    if weighted and store.study.sample_weights is not None:
        which = "" if weighted == store.tests else f" for {_listed(weighted)}"
        yield f"Samples were weighted{which} to even out their residual variance across traits."


def _resampling_tests(store: ResultStore) -> list[str]:
    return [test for test in store.tests if prefix(test) + "log10_se" in store.columns]


def _tests(store: ResultStore, options: Mapping[str, Any]) -> Iterator[str]:
    papers = {test: re.sub("[()]", "", describe_test(store, test).paper) for test in store.tests}
    for test, origin in _ORIGINS.items():
        if test in papers and origin not in papers[test]:
            papers[test] = f"{origin}; {papers[test]}"
    cited = [f"{test} ({paper})" for test, paper in papers.items()]
    yield f"The {'test was' if len(cited) == 1 else 'tests were'} {_listed(cited)}."
    for test, labels in store.attrs["candidates"].items():
        yield _candidates(test, labels)
    if any(test.startswith("gee-") for test in store.tests):
        yield f"The GEE working correlation was {options['working_correlation']}."
    if options.get("covariance"):
        yield f"Where a test has the choice, its covariance was the {options['covariance']} one."
    if "mostest" in store.tests:
        yield "For mostest, the adjusted traits were transformed to normal scores by rank."
    if "mdmr" in store.tests:
        yield f"The distance of mdmr was {options['distance'].title()}."
    if options["coding"] != "additive":
        yield f"Where a test has the choice, genotypes were coded as {options['coding']}."
    if options["tail"] == "paper":
        yield "Weighted sums of chi-squares took the approximations of the original papers."
    if options.get("no_recode"):
        yield "Alleles were counted as given, without recoding by their correlation."


def _candidates(test: str, labels: Sequence[str]) -> str:
    plain = [label.removeprefix("traits:") for label in labels]
    parts = [re.split("[@/]", label.replace("inf", "∞")) for label in plain if ":" not in label]
    powers = ", ".join(dict.fromkeys(part[0] for part in parts if part[0] != "score"))
    seconds = ", ".join(dict.fromkeys(part[1] for part in parts if len(part) > 1))
    text = f"In {test}, the smallest p-value of the sums of powered scores with γ = {powers}"
    if "@" in labels[0]:
        text += f", at correlation thresholds {seconds},"
    elif "/" in labels[0]:
        text += f" over variants and {seconds} over traits"
    if "score" in labels:
        text += " and of the score statistic"
    if any(":" in label for label in plain):
        text += (
            ", of the sum of squared scores of the whitened traits, and of those with γ = 1, 2, 4, "
            "∞ of each trait's residual on the traits that correlate with it,"
        )
    return text + " was itself referred to the null distribution."


def _nulls(store: ResultStore, options: Mapping[str, Any]) -> Iterator[str]:
    tests = _resampling_tests(store)
    if not tests:
        return
    null = _NULLS["sites" if store.sites else options["null"]].format(unit=store.unit[:-1])
    if options.get("permute_within") and "permutation" in options["null"]:
        null += f", within groups of {_listed(options['permute_within'])}"
    yield f"P-values of {_listed(tests)} came from {null}."
    used = _nulls_used(store, tests)
    if any("pooled" in name for name in used):
        yield "Variants with residuals of similar skewness and kurtosis shared their permutations."
    if any("split" in name or "tail" in name for name in used):
        yield "The smallest p-values were estimated by multilevel splitting."
    yield "Each such p-value has a Monte Carlo error, or is an upper bound if it was not resolved."


def _nulls_used(store: ResultStore, tests: Sequence[str]) -> set[str]:
    """What was really done, since pooling and splitting depend on the data as well as options."""
    columns = [prefix(test) + "null" for test in tests]
    return {name for block in store.blocks(columns) for c in columns for name in block[c].unique()}
