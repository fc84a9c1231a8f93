import html
import json
import os
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas import InputError
from daskgwas.cli.main import main
from daskgwas.options.results import LociOptions
from daskgwas.reporting.page import pictures
from daskgwas.reporting.page.methods_text import command_text, methods_paragraph, references
from daskgwas.stores.result import ResultStore

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")


def report_options(study):
    lead = study.variants.loc[study.hit]
    gene = {"chromosome": lead.chromosome, "start": 1, "end": lead.position, "name": "<img src=x>"}
    return {"genes": pd.DataFrame([gene]), "clump_p1": 0.01, "top": 1}


@pytest.fixture(scope="module")
def page(table_study, tmp_path_factory):
    file = tmp_path_factory.mktemp("report") / "study report.html"
    return daskgwas.report(table_study.result, file, **report_options(table_study))


@pytest.fixture
def browser(tmp_path):
    if not (CHROMIUM and DRIVER):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*flags, *as_root, f"--user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


def test_the_page_works_offline_in_a_browser(page, table_study, browser):
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(page.as_uri())

    def sorted_by(heading):
        """Click a heading of the table of loci, and return its column."""
        headings = browser.find_elements("css selector", "#loci th")
        place = [element.text.split(" ▲")[0] for element in headings].index(heading)
        headings[place].click()
        script = "return Array.from(loci.tBodies[0].rows, row => row.cells[arguments[0]].innerText)"
        return browser.execute_script(script, place)

    frequencies = [float(text) for text in sorted_by("Frequency")]
    assert len(set(frequencies)) > 5 and frequencies == sorted(frequencies)
    assert [float(text) for text in sorted_by("Frequency")] == frequencies[::-1]
    places = [tuple(map(int, text.split(":"))) for text in sorted_by("Position")]
    assert places == sorted(places) and places[0][0] < 10 <= places[-1][0]
    p_values = [float(text) for text in sorted_by("minp p")]
    assert p_values == sorted(p_values)

    text = browser.find_element("tag name", "body").text
    assert all(name in text for name in [*table_study.traits, "<img src=x>"])
    assert len(browser.find_elements("tag name", "script")) == 1
    widths = browser.execute_script("return Array.from(document.images, i => i.naturalWidth)")
    assert len(widths) == 9 and min(widths) > 600
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    addresses = {request["request"]["url"] for request in requests}
    assert {url for url in addresses if not url.startswith("data:")} == {page.as_uri()}


def test_figures_and_tables_are_saved_beside_the_page(page):
    folder = page.with_name("study report_files")
    pictures = {path.relative_to(folder).with_suffix("") for path in folder.rglob("*.png")}
    assert pictures == {path.relative_to(folder).with_suffix("") for path in folder.rglob("*.pdf")}
    assert {"manhattan-minp", "qq-pom-aspu", "tests", "locus-1/locus"} <= {
        path.as_posix() for path in pictures
    }
    assert b"/Type3" not in (folder / "manhattan-minp.pdf").read_bytes()
    assert "'=1+1" in set(pd.read_csv(folder / "locus-1" / "traits.tsv", sep="\t")["trait"])
    assert pd.read_csv(folder / "loci.tsv", sep="\t")["p"].max() <= 0.01


def test_the_page_agrees_with_the_scan_and_marks_bounds(page, table_study):
    text = page.read_text(encoding="utf-8")
    summary = ResultStore(table_study.result).attrs["summary"]
    shown = re.search(r"<strong>([\d.]+)</strong> λ of pom-aspu", text)[1]
    assert float(shown) == pytest.approx(summary["tests"]["pom-aspu"]["lambda"], abs=0.01)
    assert summary["tests"]["minp"]["lambda"] < 0.9 and " for minp" not in text
    assert re.search(r"<strong>1</strong> locus at p ≤ 5e-08 under minp", text)
    assert re.search(r"peaks at p ≤ 5e-08 under pom-aspu; \d+ unresolved", text)
    assert re.search(r'class="number bound"[^>]*>≤ ', text)
    assert "could only be bounded" in text and "only one allele" in text


def test_processes_save_the_same_report(page, table_study, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_MANY_LOCI", 1)
    monkeypatch.setattr(pictures.loky, "cpu_count", lambda: 2)
    # Only this process's saving is broken.
    monkeypatch.setattr(pictures, "save_figure", None)
    monkeypatch.chdir(tmp_path)
    daskgwas.report(table_study.result, page.name, **report_options(table_study))
    expected = {file.relative_to(page.parent): file for file in page.parent.rglob("*.*")}
    assert {file.relative_to(tmp_path) for file in tmp_path.rglob("*.*")} == expected.keys()
    for name in (name for name in expected if name.suffix in (".png", ".html")):
        assert (tmp_path / name).read_bytes() == expected[name].read_bytes(), name


def test_an_earlier_report_is_kept(page, table_study):
    before = page.read_bytes()
    done = CliRunner().invoke(main, ["report", str(table_study.result), str(page)])
    assert done.exit_code == 2 and "--force" in done.stderr and page.read_bytes() == before
    with pytest.raises(InputError, match=r"ending in \.html"):
        daskgwas.report(table_study.result, page.with_suffix(".pdf"))


def test_a_control_run_without_its_genotypes_still_has_a_report(table_study, tmp_path):
    store = daskgwas.import_genotypes(table_study.bed, out=tmp_path / "genotypes")
    result = table_study.scan(tmp_path / "r", genotypes=store, shuffle=True)
    traits = daskgwas.explain(result, f"rs{table_study.hit + 1}", permutations=100).traits
    assert traits["p"].min() > 1e-4
    shutil.rmtree(store)
    (tmp_path / "r_files" / "locus-3").mkdir(parents=True)
    (tmp_path / "r_files" / "locus-3" / "traits.tsv").write_text("old")
    text = daskgwas.report(result, tmp_path / "r.html", force=True).read_text(encoding="utf-8")
    assert "Control run" in text and "is gone" in text and "Strongest variants" in text
    assert "FUMA" not in text and not (tmp_path / "r_files" / "locus-3").exists()


def test_the_command_of_a_report_runs_in_a_shell(table_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table_study.traits.to_csv("it's $HOME.csv")
    options = {"test": "minp,tates", "region": ["21", "22"], "min_maf": 0.123456789, "no_qc": True}
    daskgwas.scan(table_study.bed, "it's $HOME.csv", "r 1", trait_columns="*/*,vol*", **options)
    words = shlex.split(command_text(ResultStore(tmp_path / "r 1")).replace("\\\n", ""))
    done = CliRunner().invoke(main, words[1:])
    assert words[0] == "daskgwas" and "already complete" in done.stderr, done.stderr


def test_a_scan_of_sets_has_a_report(sets_result, tmp_path):
    text = daskgwas.report(sets_result, tmp_path / "r.html").read_text(encoding="utf-8")
    n_tested = int(np.isfinite(daskgwas.open_result(sets_result)["ssu_p"]).sum())
    assert "Strongest sets" in text and f"p ≤ {0.05 / n_tested:.2g}" in text
    assert "windows of 60,000 bp" in text and "Pan W (2009)" in text
    assert html.escape("<script>alert(1)</script>") in text and text.count("<script") == 1


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"test": "pom-aspu"},
            ["Kim and Pan 2017", "age and sex", "weighted", "shared their permutations", "seed 0"],
            ["Zhang", "within groups"],
        ),
        (
            {"test": "gee-aspu", "null": "gaussian", "scale": "none", "gammas": "1,2", "seed": 7},
            ["Zhang et al. 2014", "multivariate normal", "γ = 1, 2 was", "seed 7"],
            ["Kim", "weighted", "permutations", "unit variance"],
        ),
        (
            {"test": "tates,usat", "missing_traits": "complete", "no_qc": True, "min_maf": 0.2},
            ["van der Sluis", "Ray et al. 2016", "in 260 samples", "frequency ≥ 0.2."],
            ["Monte Carlo", "call rate", "weighted"],
        ),
    ],
)
def test_the_methods_follow_the_options(table_study, tmp_path, options, said, unsaid):
    store = ResultStore(table_study.scan(tmp_path / "r", region="22", **options))
    paragraph = methods_paragraph(store, 5e-8, LociOptions(test=store.tests[0]), None)
    assert [words for words in said if words not in paragraph] == []
    assert [words for words in unsaid if words in paragraph] == []
    cited = set(re.findall(r"(?:al\.|Pan|Pankow) (\d{4})", paragraph))
    assert {re.search(r"\((\d{4})\)", entry)[1] for entry in references(paragraph)} == cited
