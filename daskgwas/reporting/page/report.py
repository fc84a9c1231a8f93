"""Gather a report's parts, save its figures and tables, and write its page."""

import logging
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.findings import Topic
from daskgwas.io.exports.output import text_output
from daskgwas.io.exports.tsv import write_tsv
from daskgwas.io.genes import Genes
from daskgwas.options.results import PLINK_LIMITS, USUAL_PERMUTATIONS, LociOptions, ReportOptions
from daskgwas.pipelines.meta.sites import Sites
from daskgwas.reporting.associations import Associations, inflation, reaches, read_associations
from daskgwas.reporting.caveats import group_text
from daskgwas.reporting.columns import choose_test, columns_of, describe_test, for_users
from daskgwas.reporting.explaining.explanation import (
    Explanation,
    clear_explanation,
    explain_row,
    write_explanation,
)
from daskgwas.reporting.explaining.winning_panels import WinningPanels
from daskgwas.reporting.explaining.wording import p_statement
from daskgwas.reporting.figures import ancestry, genome
from daskgwas.reporting.figures.trait_groups import loci_by_groups
from daskgwas.reporting.loci import Unlinked, describe_rows, find_loci, load_genes, open_linkage
from daskgwas.reporting.page import page_tables as tables
from daskgwas.reporting.page.group_part import group_part
from daskgwas.reporting.page.methods_text import command_text, methods_paragraph, references
from daskgwas.reporting.page.overview import (
    manhattan_figure,
    noteworthy,
    regional_figure,
    regional_window,
    row_labels,
    separate_peaks,
)
from daskgwas.reporting.page.pictures import Picture, Pictures
from daskgwas.reporting.page.rendering import render_page
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.clumping import LinkageSource
from daskgwas.study.wording import counted

logger = logging.getLogger(__name__)

_MOST_ROWS = 500
_MOST_WITHOUT_LOCI = 100
_LEADING_ROWS = 10
_DEFAULT_TOP = 5
_PEAK_GAP = 250_000
# With fewer tests than this, λ is too noisy to judge.
_FEWEST_FOR_LAMBDA = 1000
_CAUTIONS = {
    False: "This locus is not significant. What follows may be a picture of noise.",
    True: "This p-value is only a bound, so whether the locus is significant is not known.",
}
_CAPTIONS = {
    "manhattan": "P-values along the genome. Points that would overlap are drawn once.",
    "qq": "P-values against the null. LD makes a null scan stray further than the grey band.",
    "tests": "Each test against the first. Points above the line favour the other test.",
    "locus": "The locus, coloured by LD with its lead.",
    "matrix": "The t statistic (z) of every edge. Grey has no estimate.",
    "edges": "The edges with the smallest p-values, coloured by their t statistics (z).",
    "regions": "Regions, ranked by the evidence over all their edges.",
    "effects": "Effects on the leading traits. The intervals ignore selection.",
    "genotypes": "The leading traits by genotype, with medians, quartiles and means (diamonds).",
    "powers": "The p-value of each power that the adaptive test tried.",
    "panel": "The traits that add most to the winning statistic.",
    "groups": "Each group's p-value at the lead of each locus, for up to 25 loci and 50 groups. "
    "All of them are in groups.tsv.",
    "pcs": "The principal components of the genotypes, which are among the covariates.",
}


@dataclass
class TestPart:
    """One test across the genome."""

    name: str
    threshold: float
    inflation: float
    # Whether λ should be 1 under the null.
    uniform: bool
    n_tested: int
    n_significant: int
    n_peaks: int
    n_bounds: int
    n_unresolved: int
    strongest: list[int]
    pictures: list[Picture]


@dataclass
class LocusPart:
    """One of the loci that get their own figures."""

    anchor: str
    title: str
    caution: str
    summary: list[str]
    pictures: dict[str, Picture]
    traits: tables.Table
    networks: tables.Table | None


@dataclass
class _Report:
    store: ResultStore
    folder: Path
    options: ReportOptions
    scan: Associations
    pictures: Pictures
    genes: Genes | None = None
    warnings: list[str] = field(default_factory=list)

    def threshold(self, scan: Associations) -> float:
        return self.options.significance or scan.default_threshold

    def picture(self, figure: Any, kind: str, name: str) -> Picture:
        return self.pictures.add(figure, self.folder / name, _CAPTIONS[kind])


def files_folder(file: Path) -> Path:
    return file.with_name(f"{file.stem}_files")


def write_report(
    store: ResultStore,
    file: Path,
    options: ReportOptions,
    clumping: LociOptions,
    genotypes: Sequence[Any],
) -> None:
    scan = read_associations(store, choose_test(store, clumping.test))
    with Pictures() as pictures:
        report = _Report(store, files_folder(file), options, scan, pictures)
        page = _page(report, clumping, genotypes)
    with text_output(file) as text:
        text.write(page)


def _page(report: _Report, clumping: LociOptions, genotypes: Sequence[Any]) -> str:
    store, scan = report.store, report.scan
    lead_p = clumping.clump_p1 or _lead_threshold(scan, report.threshold(scan))
    clumping = replace(clumping, test=scan.test, merge=True, clump_p1=lead_p)
    details: dict[int, LocusPart] = {}
    with _linkage(report, clumping, genotypes) as source:
        loci = None if source is None else find_loci(store, source, scan, clumping, report.genes)
        explained = [] if loci is None else _top_loci(report, loci)
        report.pictures.expect(len(explained))
        _clear(report.folder)
        tests, comparison = _tests(report)
        if source is not None and loci is not None:
            write_tsv(report.folder / "loci.tsv", loci)
            for row, explanation in _explanations(store, explained):
                details[row] = _locus(report, source, loci.loc[row], explanation)
        groups = _groups(report, source, clumping, loci)
    permutations = USUAL_PERMUTATIONS if details else None
    linkage = (
        "the given genotypes" if genotypes else None if store.sites else "the analysed samples"
    )
    methods = methods_paragraph(
        store, tests[0].threshold, None if loci is None else clumping, permutations, linkage
    )
    components = store.study.principal_components
    return render_page(
        **_study(store),
        **_hits(report, loci, tests, {row: part.anchor for row, part in details.items()}),
        warnings=[f.text for f in store.findings if f.warning]
        + report.warnings
        + [*_doubts(tests)],
        headline=_headline(report, tests, loci),
        tests=tests,
        tests_table=_tests_table(store, tests),
        comparison=comparison,
        groups=groups,
        group_notice=group_text(store, tests[0].threshold),
        pcs=components and report.picture(ancestry.component_planes(components), "pcs", "pcs"),
        clumping=clumping,
        details=list(details.values()),
        methods=methods,
        references=references(methods),
        folder=report.folder.name,
    )


def _lead_threshold(scan: Associations, significance: float) -> float:
    """List what is significant or may be. Failing that, list what is suggestive or at a bound."""
    if (hits := noteworthy(scan, significance)).any():
        weakest = float(scan.neglog10p[hits].min())
        return significance if reaches(weakest, significance) else 10**-weakest
    if scan.bound.any() and not reaches(scan.neglog10p, PLINK_LIMITS.p1).any():
        return 10 ** -float(scan.neglog10p[scan.bound].min())
    return PLINK_LIMITS.p1


def _hits(
    report: _Report, loci: pd.DataFrame | None, tests: list[TestPart], links: dict[int, str]
) -> dict[str, Any]:
    """Tabulate the loci, or else the strongest rows, and every test's p-value for the best."""
    store, scan = report.store, report.scan
    listed = loci
    if listed is None or listed.empty:
        listed = describe_rows(store, scan.test, scan.strongest(_MOST_WITHOUT_LOCI))
    best = [*listed.index[:_LEADING_ROWS], *(row for test in tests for row in test.strongest)]
    compared = for_users(store.take(pd.unique(np.array(best, int)), columns_of(store, None)))
    thresholds = {test.name: test.threshold for test in tests}
    return {
        "has_loci": listed is loci,
        "n_listed": len(listed),
        "results": tables.results_table(store, listed[:_MOST_ROWS], [scan.test], thresholds, links),
        "side_by_side": tables.results_table(store, compared, list(thresholds), thresholds, links),
    }


def _linkage(
    report: _Report, clumping: LociOptions, genotypes: Sequence[Any]
) -> AbstractContextManager[LinkageSource | None]:
    """Without a scan's genotypes there are no loci, but the rest still holds."""
    store = report.store
    if store.unit != "variants":
        return nullcontext()
    report.genes, report.warnings = load_genes(clumping.genes, store, report.scan)
    try:
        if not store.sites:
            store.genotypes()
        else:
            Sites.of(store)
    except InputError as error:
        report.warnings.append(f"This report has no loci or explanations. {error}")
        logger.warning(report.warnings[-1])
        return nullcontext()
    if genotypes or not store.sites:
        return open_linkage(store, report.scan, clumping, genotypes)
    report.warnings.append(
        "Without --genotypes for their LD, loci are merged by distance alone, and have no "
        "regional plots."
    )
    return nullcontext(Unlinked())


def _groups(
    report: _Report, source: LinkageSource | None, clumping: LociOptions, loci: pd.DataFrame | None
) -> dict[str, Any] | None:
    store, scan, threshold = report.store, report.scan, report.threshold(report.scan)
    if not store.study.trait_groups:
        return None
    leads = np.zeros(0, int) if loci is None else loci.index.to_numpy()
    leads = leads[noteworthy(scan, threshold)[leads]]
    part = group_part(store, source, scan, threshold, clumping, leads)
    write_tsv(report.folder / "groups.tsv", part.listed())
    figure = loci_by_groups(*part.drawn(), part.threshold)
    n_found = int(reaches(part.neglog10p, part.threshold).any().sum())
    return vars(part) | {"picture": report.picture(figure, "groups", "groups"), "n_found": n_found}


def _clear(folder: Path) -> None:
    """Remove an earlier report's files, which would pass for this one's, and no others."""
    for path in folder.glob("*"):
        if re.fullmatch(r"locus-\d+", path.name) and path.is_dir():
            clear_explanation(path)
            for kind in ("png", "pdf"):
                (path / f"locus.{kind}").unlink(missing_ok=True)
            if not any(path.iterdir()):
                path.rmdir()
        elif re.fullmatch(
            r"((manhattan|qq)-[a-z-]+|tests|pcs|groups)\.(png|pdf)|(loci|groups)\.tsv", path.name
        ):
            path.unlink()


def _tests(report: _Report) -> tuple[list[TestPart], Picture | None]:
    """Summarise the tests, with only one besides the first in memory at a time."""
    first = report.scan
    parts, points = [_test(report, first)], {}
    for test in report.store.tests:
        if test != first.test:
            scan = read_associations(report.store, test, like=first)
            parts.append(_test(report, scan))
            if (first.tested & scan.tested).any():
                points[test] = genome.paired_points(first, scan)
    if not points:
        return parts, None
    return parts, report.picture(genome.comparison(first.test, points), "tests", "tests")


def _test(report: _Report, scan: Associations) -> TestPart:
    threshold = report.threshold(scan)
    hits = np.flatnonzero(reaches(scan.neglog10p, threshold))
    manhattan = manhattan_figure(report.store, scan, threshold, report.genes)
    return TestPart(
        scan.test,
        threshold,
        inflation(scan.neglog10p[scan.tested]),
        not describe_test(report.store, scan.test).caps_large_p,
        int(scan.tested.sum()),
        len(hits),
        _count_peaks(scan, hits),
        int(scan.bound.sum()),
        int((scan.bound & ~reaches(scan.neglog10p, threshold)).sum()),
        scan.strongest(1 if scan is report.scan else 3).tolist(),
        [
            report.picture(manhattan, "manhattan", f"manhattan-{scan.test}"),
            report.picture(genome.qq(scan), "qq", f"qq-{scan.test}"),
        ],
    )


def _count_peaks(scan: Associations, hits: np.ndarray) -> int:
    """Count the runs of hits that have no wide gap. Each one of unknown position is its own."""
    placed = hits[scan.positions[hits] > 0]
    places = np.sort((scan.chromosomes[placed].astype(np.int64) << 40) + scan.positions[placed])
    return len(hits) - int((np.diff(places) <= _PEAK_GAP).sum())


def _doubts(tests: list[TestPart]) -> Iterator[str]:
    """Warn of inflation, and of bounds that leave significance open."""
    judged = [test for test in tests if test.n_tested >= _FEWEST_FOR_LAMBDA]
    high = [test for test in judged if test.inflation > 1.1]
    low = [test for test in judged if test.inflation < 0.9 and test.uniform]
    causes = (
        "Relatives (see --mixed-model), ancestry (see --pcs) or many true effects raise it",
        "A conservative test lowers it",
    )
    for group, cause in zip((high, low), causes, strict=True):
        if group:
            values = ", ".join(f"{test.inflation:.2f} for {test.name}" for test in group)
            yield (
                f"λ should be near 1, and is {values}. {cause}, and in a small region LD alone "
                "can move it. Compare a control run (--shuffle)."
            )
    for test in tests:
        if test.n_unresolved:
            yield (
                f"{counted(test.n_unresolved, 'p-value')} of {test.name} could only be bounded, "
                "above the threshold of significance. The true values may be below it."
            )


def _top_loci(report: _Report, loci: pd.DataFrame) -> list[int]:
    """Choose leads that are far enough apart not to repeat one another's regional plot."""
    scan, leads = report.scan, loci.index.to_numpy()
    if not len(leads):
        return []
    count = report.options.top
    if count is None:
        strong = noteworthy(scan, report.threshold(scan))[leads]
        leads, count = (leads[strong], _DEFAULT_TOP) if strong.any() else (leads, 1)
    return separate_peaks(scan, leads, count, 2 * regional_window(scan, leads[0]))


def _explanations(store: ResultStore, rows: list[int]) -> Iterator[tuple[int, Explanation]]:
    """Work out each row's explanation while the caller draws the one before."""
    if not rows:
        return
    panels = WinningPanels(store)
    with ThreadPoolExecutor(1) as beside:
        started = (beside.submit(explain_row, store, r, USUAL_PERMUTATIONS, panels) for r in rows)
        current = next(started)
        for row in rows:
            following = next(started, current)
            yield row, current.result()
            current = following


def _locus(
    report: _Report, source: LinkageSource, locus: pd.Series, explanation: Explanation
) -> LocusPart:
    store, scan, row = report.store, report.scan, int(locus.name)
    name, threshold = f"locus-{locus['locus']}", report.threshold(scan)
    label = row_labels(store, [row]).iloc[0]
    logger.info(f"Explaining {label}")
    figures = write_explanation(explanation, report.folder / name)
    pictures = {kind: report.picture(own, kind, f"{name}/{kind}") for kind, own in figures.items()}
    if scan.positions[row] > 0 and not isinstance(source, Unlinked):
        figure = regional_figure(store, source, scan, row, threshold, report.genes)
        pictures["locus"] = report.picture(figure, "locus", f"{name}/locus")
    near = f" near {locus['nearest_gene']}" if pd.notna(locus.get("nearest_gene")) else ""
    networks, outcome = explanation.networks, p_statement(scan.neglog10p[row], scan.bound[row])
    return LocusPart(
        name,
        f"Locus {locus['locus']}: {label}{near}, {outcome}",
        "" if reaches(scan.neglog10p[row], threshold) else _CAUTIONS[bool(scan.bound[row])],
        explanation.summary,
        pictures,
        tables.traits_table(explanation.traits.head(_LEADING_ROWS)),
        None if networks is None else tables.networks_table(networks.head(5)),
    )


def _headline(report: _Report, tests: list[TestPart], loci: pd.DataFrame | None) -> dict[str, str]:
    store, n_traits, test = report.store, len(report.store.study.trait_table), tests[0]
    counts = {
        "samples": store.n_samples,
        "trait" if n_traits == 1 else "traits": n_traits,
        "variants tested" if store.unit == "variants" else "tests of sets": test.n_tested,
    }
    headline = {label: f"{count:,}" for label, count in counts.items()}
    for judged in [each for each in tests if each.uniform][:1]:
        headline[f"λ of {judged.name}"] = f"{judged.inflation:.3f}"
    # The first test always has its count, and each other one whenever it has something to count.
    for each in tests:
        if each is test and loci is not None:
            count = int(reaches(loci["neglog10p"], each.threshold).sum())
            label = "locus " if count == 1 else "loci "
        elif store.unit == "variants":
            count, label = each.n_peaks, "peak " if each.n_peaks == 1 else "peaks "
        else:
            count, label = each.n_significant, ""
        label += f"at p ≤ {each.threshold:.2g}" + f" under {each.name}" * (len(tests) > 1)
        if each.n_unresolved:
            label += f"; {each.n_unresolved:,} unresolved"
        if each is test or count or each.n_unresolved:
            headline[label] = f"{count:,}"
    return headline


def _tests_table(store: ResultStore, tests: list[TestPart]) -> tables.Table:
    return {
        "Test": tables.texts(test.name for test in tests),
        "What it is": tables.texts(describe_test(store, test.name).summary for test in tests),
        "P-values": tables.numbers(test.n_tested for test in tests),
        "λ": tables.numbers((t.inflation if t.uniform else None for t in tests), ".3f"),
        "Significant": tables.numbers(test.n_significant for test in tests),
        "Bounds": tables.numbers(test.n_bounds for test in tests),
    }


def _study(store: ResultStore) -> dict[str, Any]:
    notes: dict[str, list[str]] = {topic: [] for topic in get_args(Topic)}
    for finding in store.findings:
        if not finding.warning and finding.topic != "cost":
            notes[finding.topic].append(finding.text)
    if (weights := store.study.sample_weights) is not None and (weights > 0).any():
        notes["samples"].append(
            f"Sample weights run from {weights.min():.2f} to {weights.max():.2f}, with median "
            f"{np.median(weights):.2f}. Noisier samples weigh less."
        )
    return {
        "name": Path(store.path).resolve().name + f": {store.group}" * bool(store.group),
        "unit": store.unit,
        "control": bool(store.attrs["options"].get("shuffle")),
        "notes": {topic: texts for topic, texts in notes.items() if texts},
        "statuses": tables.statuses_table(store),
        "command": command_text(store),
        "versions": store.attrs["versions"],
    }
