"""Stores of format version 1, as release 0.1.0 wrote them, must open for ever.

`format_1.zip` is never regenerated: a new format version gets an archive of its own.

It holds a simulated study of 60 people and 48 variants, in which rs11 acts on three edges.

==============  ==========================================================================
calls.zarr      genotypes, from calls.vcf
edges.zarr      traits, from time series
measures.zarr   traits, from measures.tsv
variants.zarr   pom-aspu and manova, of calls.zarr and edges.zarr
sets.zarr       pom-aspu in windows, of measures.zarr and its own copy of imputed.vcf
recorded/       what that release exported and explained
==============  ==========================================================================
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskgwas


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), folder)
    return folder


def read(path):
    return pd.read_csv(path, sep="\t", dtype={"chromosome": str})


def assert_holds(table, recorded):
    """Later releases may add columns."""
    pd.testing.assert_frame_equal(
        table[recorded.columns].reset_index(drop=True), recorded, check_dtype=False, atol=0
    )


@pytest.mark.parametrize("unit", ["variants", "sets"])
def test_results_open_and_export(frozen, tmp_path, unit):
    recorded = read(frozen / "recorded" / f"{unit}.tsv")
    result = daskgwas.open_result(frozen / f"{unit}.zarr").load()
    for name in recorded.select_dtypes("number"):
        if not name.endswith("gamma"):
            assert_allclose(result[name], recorded[name], rtol=1e-5, err_msg=name)
    daskgwas.export(result, tmp_path / "all.tsv")
    assert_holds(read(tmp_path / "all.tsv"), recorded)


def test_loci_find_the_genotypes_that_moved_with_the_result(frozen, tmp_path):
    daskgwas.loci(frozen / "variants.zarr", tmp_path / "loci.tsv")
    loci = read(tmp_path / "loci.tsv")
    assert_holds(loci, read(frozen / "recorded" / "loci.tsv"))
    assert loci["other_variants"].tolist() == ["rs12"]


def test_a_variant_is_explained(frozen):
    explanation = daskgwas.explain(frozen / "variants.zarr", "rs11", permutations=100)
    unpermuted = ["trait", "n", "beta", "standard_error", "p", "region_a", "network_a"]
    assert_holds(explanation.traits, read(frozen / "recorded" / "traits.tsv")[unpermuted])
    assert_holds(explanation.powers, read(frozen / "recorded" / "powers.tsv")[["neglog10p"]])


@pytest.mark.parametrize(("unit", "top"), [("variants", "rs11"), ("sets", "1:1-12000")])
def test_results_are_reported(frozen, tmp_path, unit, top):
    page = daskgwas.report(frozen / f"{unit}.zarr", tmp_path / "report.html")
    assert top in page.read_text(encoding="utf-8")


def scan(frozen, genotypes, traits, test, **options):
    covariates = frozen / "covariates.tsv"
    return daskgwas.scan(
        frozen / genotypes, frozen / traits, covariates=covariates, test=test, workers=1, **options
    )


def test_genotypes_and_edges_are_scanned_again(frozen):
    result = scan(frozen, "calls.zarr", "edges.zarr", "manova")
    recorded = read(frozen / "recorded" / "variants.tsv")
    for name in ("position", "effect_allele_frequency", "n", "manova_stat", "manova_p"):
        assert_allclose(result[name], recorded[name], rtol=1e-4, err_msg=name)
    assert result["status"].values.tolist() == recorded["status"].tolist()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_stores_scan_as_the_files_that_they_were_made_from(frozen):
    stored = scan(frozen, "sets.zarr/genotypes", "measures.zarr", "gee-score")
    raw = scan(frozen, "imputed.vcf", "measures.tsv", "gee-score", binary_traits="case")
    assert np.isfinite(stored["gee_score_p"]).sum() > 40
    xr.testing.assert_equal(stored, raw)


@pytest.mark.parametrize(
    "store", ["calls.zarr", "edges.zarr", "measures.zarr", "sets.zarr/genotypes", "variants.zarr"]
)
def test_xarray_reads_them(frozen, store):
    dataset = xr.open_zarr(frozen / store, consolidated=False, chunks=None).load()
    assert dataset.attrs["format_version"] == 1
