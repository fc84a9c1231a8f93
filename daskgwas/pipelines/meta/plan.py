"""From score stores to the plan of their meta-analysis. Nothing is written before it is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.methods.base import StudyShape
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.cohorts.closed_forms import CLOSED_FORMS
from daskgwas.options.base import flag_name
from daskgwas.options.cohorts import NOT_FOR_META, MetaOptions
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines.meta.pipeline import meta_stages
from daskgwas.pipelines.meta.scanned import outline
from daskgwas.pipelines.meta.sites import Sites
from daskgwas.pipelines.meta.workspace import MetaRun
from daskgwas.pipelines.verify import verified
from daskgwas.runtime.stage import Steps, Summary
from daskgwas.stores import layout
from daskgwas.stores.scores import ScoreStore, write_trait_tables
from daskgwas.study.alignment.traits import TraitMatches, match_traits
from daskgwas.study.wording import aligned

_RESAMPLED = (
    "pom-aspu",
    "pom-aspu-sco",
    "gee-aspu",
    "gee-aspuw",
    "gee-aspu-sco",
    "omnibus",
    "mostest",
)
META_TESTS = (*_RESAMPLED, *CLOSED_FORMS)
# A trait whose standard deviations differ by more between sites may be in other units.
_LARGEST_RATIO = 5

_TELLING_VARIANTS = 20


@dataclass(frozen=True)
class MetaPlan:
    """A `ResultPlan`. `out` is where the stores are to be found from."""

    sites: Sites
    traits: TraitMatches
    methods: MethodOptions
    alignment: MetaOptions
    findings: Findings
    chunk_size: int | None
    out: Path

    @property
    def options(self) -> Mapping[str, Any]:
        return self.methods.describe() | self.alignment.describe()

    @property
    def inputs(self) -> dict[str, Any]:
        flags = {
            flag_name(name): value
            for name, value in self.options.items()
            if name not in NOT_FOR_META
        }
        return {"the score stores": self.sites.values("fingerprint").tolist(), **flags}

    @property
    def files(self) -> list[str]:
        return [str(store.path) for store in self.sites.stores]

    def is_small(self) -> bool:
        return False

    def write_study(self, root: Any) -> dict[str, Any]:
        sites = self.sites
        observed = sum(
            sites.lined_up(site, store.study.trait_table["n_observed"].to_numpy())
            for site, store in enumerate(sites.stores)
        )
        table = self.traits.trait_table.assign(n_observed=observed)
        group = write_trait_tables(root, table, self.traits.regions)
        layout.write_array(group, "site_column", ["trait", "site"], sites.columns)
        layout.write_array(group, "covariate", ["covariate"], ["intercept"])
        described = zip(sites.names, sites.stores, strict=True)
        return {
            "build": next(filter(None, sites.values("build").tolist()), None),
            "chr_set": sites.stores[0].attrs["chr_set"],
            "trait_origins": sites.stores[0].attrs["trait_origins"],
            "sites": [{"name": name, **store.describe(self.out)} for name, store in described],
        }

    def steps(self, out: Path, trait_memory: float) -> Steps[Summary]:
        run = MetaRun(out, self.methods, None, None, trait_memory, self.sites, self.alignment)
        return (yield from verified(partial(meta_stages, self.chunk_size, run), out, run.work))


def plan_meta(
    paths: Sequence[Path],
    methods: MethodOptions,
    alignment: MetaOptions,
    chunk_size: int | None,
    out: Path,
) -> MetaPlan:
    ChosenTests(methods).require_known()
    if unknown := [test for test in methods.test if test not in META_TESTS]:
        raise InputError(
            f"{', '.join(unknown)} needs people's data, which score stores lack. The tests of a "
            f"meta-analysis are {', '.join(META_TESTS)}."
        )
    stores, names, findings = [_open(path) for path in paths], _site_names(paths), Findings()
    samples = [_sample_of(store) for store in stores]
    if twice := [str(p) for p, own in zip(paths, samples, strict=True) if samples.count(own) > 1]:
        raise InputError(f"{examples(twice)} hold the same people. Give each site once.")
    outlines = [
        outline(name, store, store.attrs["scale"])
        for name, store in zip(names, stores, strict=True)
    ]
    traits = match_traits(outlines, findings)
    sites = Sites(names, stores, traits.columns)
    methods = replace(methods, scale=outlines[0].scale)
    _describe(sites, traits, findings)
    _review(sites, methods, findings)
    return MetaPlan(sites, traits, methods, alignment, findings, chunk_size, out)


def _open(path: Path) -> ScoreStore:
    if layout.store_kind(path) == "result":
        raise InputError(
            f"{path} is a result, and meta takes score stores. Write one with: daskgwas export "
            f"{path} STORE --format scores"
        )
    layout.open_store(path, "scores")
    return ScoreStore(path.absolute())


def _site_names(paths: Sequence[Path]) -> list[str]:
    """Name each site by its store, or by its folder where that tells them apart."""
    for names in ([p.stem for p in paths], [p.absolute().parent.name for p in paths]):
        if len(set(names)) == len(names):
            return names
    return [str(path) for path in paths]


def _describe(sites: Sites, traits: TraitMatches, findings: Findings) -> None:
    rows = [
        [name, own["n_samples"], own["df"], own["test"], "yes" if own["weighted"] else "no"]
        for name, own in zip(sites.names, (store.attrs for store in sites.stores), strict=True)
    ]
    findings.note(
        "samples", "Sites:" + aligned([["", "people", "df", "scores of", "weighted"], *rows])
    )
    for name, store in zip(sites.names, sites.stores, strict=True):
        for text in store.attrs["caveats"]:
            findings.warn("relatives", f"{name}: {text}")
    deviations = np.ma.masked_equal(sites.deviations(), 0)
    uneven = (deviations.max(axis=0) > _LARGEST_RATIO * deviations.min(axis=0)).filled(False)
    if uneven.any():
        findings.warn(
            "traits",
            f"The standard deviations of {examples(traits.trait_table['name'][uneven])} differ "
            f"more than {_LARGEST_RATIO}-fold between sites. If their units differ, the combined "
            "effects in those units mean nothing.",
        )


def _review(sites: Sites, methods: MethodOptions, findings: Findings) -> None:
    n_rows = int(sites.stacking.dfs.sum()) + 1
    shape = StudyShape(n_rows, 1, len(sites.columns), n_complete_samples=n_rows)
    for method in ChosenTests(methods).methods:
        for text in method.review(shape, methods):
            findings.warn("tests", text)
        if method.name.startswith("pom-") and "linear" in sites.values("model"):
            findings.warn(
                "tests",
                f"Some sites exported the scores of a linear model, which {method.name} takes as "
                "they are. For proportional odds, export with --test pom-aspu.",
            )
    uneven = [
        name
        for name, store in zip(sites.names, sites.stores, strict=True)
        if store.attrs["weighted"] and not store.panel_factors and len(store.units) > 1
    ]
    if "omnibus" in methods.test and uneven:
        findings.warn(
            "tests",
            f"The further panels of omnibus lack their own sample weights at {examples(uneven)}, "
            "so a variant that is commoner at one of a site's scanners may be inflated. Sites "
            "with few traits for their people send them with export --test omnibus.",
        )
    if "mostest" in methods.test and methods.scale != "rank":
        findings.warn(
            "tests",
            "mostest takes the sites' scores as they are, and their traits were not ranked. For "
            "MOSTest as published, export with --test mostest, or scan with --scale rank.",
        )


def _sample_of(store: ScoreStore) -> tuple[int, bytes] | str:
    """Tell a site by its allele frequencies, which no choice of test or traits changes."""
    frequencies = store.column("effect_allele_frequency", *store.chunk_rows(0))
    if np.isfinite(frequencies).sum() < _TELLING_VARIANTS:
        return store.attrs["fingerprint"]
    return store.attrs["n_samples"], frequencies.tobytes()
