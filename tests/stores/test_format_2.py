"""Stores of format version 2, as release 0.3.0 wrote them, must open for ever.

`format_2.zip` is never regenerated. It holds two simulated sites with 48 variants, of which rs11
acts on two traits. Chunks have eight rows, so that arrays this short are sharded.

===============  =========================================================================
families.zarr    omnibus and manova of site a's files, with a mixed model and trait groups
calls.zarr       genotypes of site b
measures.zarr    traits of site b
unrelated.zarr   omnibus of site b
sets.zarr        pom-aspu in windows, of site b
*.scores         the score store of each site
meta.zarr        pom-aspu and manova, of both score stores
recorded/        what that release exported and explained
===============  =========================================================================
"""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskgwas
from daskgwas.errors import InputError
from tests.stores.test_format_1 import assert_holds, read


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-2")
    shutil.unpack_archive(Path(__file__).with_name("format_2.zip"), folder)
    return folder


@pytest.mark.parametrize(
    ("name", "group"), [("families", None), ("families", "front"), ("sets", None), ("meta", None)]
)
def test_results_open_and_export(frozen, tmp_path, name, group):
    result = daskgwas.open_result(frozen / f"{name}.zarr", group=group).load()
    daskgwas.export(result, tmp_path / "all.tsv")
    assert_holds(read(tmp_path / "all.tsv"), read(frozen / "recorded" / f"{group or name}.tsv"))


@pytest.mark.parametrize("name", ["families", "meta"])
def test_a_variant_is_explained(frozen, name):
    traits = daskgwas.explain(frozen / f"{name}.zarr", "rs11", permutations=100).traits
    recorded = read(frozen / "recorded" / f"{name}-traits.tsv")
    assert_holds(traits, recorded[["trait", "beta", "standard_error"]])


def test_a_set_is_explained_by_its_members(frozen):
    explanation = daskgwas.explain(frozen / "sets.zarr", "1:1-12000", permutations=100)
    assert len(explanation.variants) == 12


def test_score_stores_are_combined_again(frozen):
    stores = [frozen / "families.scores", frozen / "unrelated.scores"]
    result = daskgwas.meta(stores, test="manova", workers=1)
    assert_allclose(result["manova_p"], read(frozen / "recorded" / "meta.tsv")["manova_p"], 1e-4)


def test_a_score_store_without_its_panels_weights_joins_one_that_has_them(frozen, tmp_path):
    stores = [frozen / "families.scores", tmp_path / "again.scores"]
    daskgwas.export(frozen / "unrelated.zarr", stores[1], format="scores", workers=1)
    assert "panel_factor" in xr.open_zarr(stores[1], group="study", consolidated=False)
    result = daskgwas.meta(stores, test="omnibus,manova", max_draws=1000, refine=0, workers=1)
    recorded = read(frozen / "recorded" / "meta.tsv")
    for name in ("manova_p", "heterogeneity_p"):
        assert_allclose(result[name], recorded[name], 1e-4)
    assert result["variant_id"].values[result["omnibus_rank_score"].argmax("variants")] == "rs11"


def test_stores_scan_as_the_files_that_they_were_made_from(frozen):
    options = {"test": "manova", "allow_relatives": True, "workers": 1}
    stored = daskgwas.scan(frozen / "calls.zarr", frozen / "measures.zarr", **options)
    raw = daskgwas.scan(frozen / "b.bed", frozen / "b-traits.tsv", **options)
    xr.testing.assert_allclose(stored[["n", "manova_stat"]], raw[["n", "manova_stat"]])


def test_a_finished_scan_knows_its_traits_again(frozen, caplog):
    caplog.set_level("INFO", logger="daskgwas")
    paths = frozen / "calls.zarr", frozen / "measures.zarr", frozen / "unrelated.zarr"
    options = {"test": "omnibus", "allow_relatives": True, "max_draws": 1000, "refine": 0}
    options["covariates"] = frozen / "b-covariates.tsv"
    daskgwas.scan(*paths, **options)
    assert "already complete" in caplog.text
    edited = xr.open_zarr(paths[1], consolidated=False).load()
    edited["values"][0, 0] += 0.01
    with pytest.raises(InputError, match="differs in the samples, traits"):
        daskgwas.scan(paths[0], edited, paths[2], **options)


@pytest.mark.parametrize(("group", "name"), [(None, "families"), ("groups", "front")])
def test_xarray_reads_the_shards(frozen, group, name):
    dataset = xr.open_zarr(frozen / "families.zarr", group=group, consolidated=False, chunks=None)
    assert dataset["manova_stat"].encoding["shards"][-1] == 24
    values = dataset["manova_stat"].sel(group=name) if group else dataset["manova_stat"]
    assert_allclose(values, read(frozen / "recorded" / f"{name}.tsv")["manova_stat"], 1e-5)
