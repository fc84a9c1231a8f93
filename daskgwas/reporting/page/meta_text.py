"""The methods paragraph's sentences on the study behind a meta-analysis."""

from collections.abc import Iterator

from daskgwas.errors import examples
from daskgwas.stores.result import ResultStore
from daskgwas.study.wording import counted

_SCALES = {"unit": " and scaled to unit variance", "rank": " and ranked", "none": ""}
_MODELS = {"pom": "proportional odds", "linear": "linear"}


def meta_sentences(store: ResultStore) -> Iterator[str]:
    options, sites = store.attrs["options"], store.sites
    sizes = examples((f"{site['name']} {site['n_samples']:,}" for site in sites), 50)
    yield (
        f"We meta-analysed {counted(store.attrs['summary']['n_tested'], 'variant')} for "
        f"association with {counted(len(store.study.trait_table), 'trait')} in "
        f"{counted(store.n_samples, 'sample')} from {counted(len(sites), 'site')} ({sizes})."
    )
    models = " or ".join(sorted({_MODELS[site["model"]] for site in sites}))
    yield (
        f"Within sites, traits were regressed on covariates{_SCALES[options['scale']]}, "
        f"and each variant was scored under a {models} model."
    )
    if weighted := [site["name"] for site in sites if site["weighted"]]:
        where = "" if len(weighted) == len(sites) else f" at {examples(weighted, 50)}"
        yield f"Samples were weighted{where} to even out their residual variance across traits."
    strand = "taken as written" if options["same_strand"] else "aligned by frequency or left out"
    yield (
        f"Variants were matched by position and alleles, with A/T and C/G variants {strand}, and "
        f"tested if at least {counted(options['min_sites'], 'site')} had them. The sites' scores "
        "were summed, weighted by the square roots of their degrees of freedom."
    )
