import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm

import daskgwas
from daskgwas import InputError
from daskgwas.options.results import ExportOptions
from daskgwas.pipelines.effects import arrays
from daskgwas.reporting.lookup import find_traits
from daskgwas.stores.genotypes.store import GenotypeStore


def scaled(trait, covariates, scale):
    if scale == "none":
        return trait
    residuals = sm.OLS(trait, covariates, missing="drop").fit().resid
    if scale == "rank":
        scores = norm.ppf((residuals.rank() - 0.375) / (len(residuals) + 0.25))
        residuals = sm.OLS(scores, covariates.loc[residuals.index]).fit().resid
    return (residuals / residuals.std(ddof=0)).reindex(trait.index)


@pytest.mark.parametrize("scale", ["none", "unit", "rank"])
def test_effects_equal_least_squares(table_study, scale):
    effects = daskgwas.effects(table_study.result, scale=scale)
    assert effects["beta"].dims == ("variant", "trait") and effects["beta"].chunks
    effects = effects.compute()
    assert list(effects["variant"]) == list(table_study.variants["id"])
    assert effects.isel(variant=7).to_array().isnull().all()
    covariates = pd.get_dummies(table_study.covariates, dtype=float)
    for name, trait in table_study.traits.items():
        for row in (0, table_study.hit, -1):
            calls = np.where(table_study.calls[row] < 0, np.nan, table_study.calls[row])
            values = scaled(trait, covariates, scale)
            fit = sm.OLS(values, covariates.assign(g=calls), missing="drop").fit()
            expected = [fit.params["g"], fit.bse["g"], fit.tvalues["g"], fit.nobs]
            found = effects.isel(variant=row).sel(trait=name).to_array()
            np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_chosen_variants_and_traits_keep_their_order_in_any_blocks(table_study, monkeypatch):
    whole = daskgwas.effects(table_study.result).compute()
    monkeypatch.setattr(arrays, "_HEIGHT", 2)
    monkeypatch.setattr(arrays, "_WIDTH", 2)
    rows, traits = [900, 7, 20], ["a/b", "=1+1", "volume ($mm^$)"]
    place = table_study.variants.loc[20]
    for variants in (rows, ["rs901", "rs8", f"{place.chromosome}:{place.position}"]):
        some = daskgwas.effects(table_study.result, variants=variants, traits=traits)
        assert list(some["variant"]) == ["rs901", "rs8", "rs21"]
        np.testing.assert_allclose(some["z"], whole["z"][rows].sel(trait=traits), rtol=1e-10)
    mask = whole["position"] < 0
    assert daskgwas.effects(table_study.result, mask).sizes["variant"] == 1
    assert daskgwas.effects(table_study.result, mask & False).compute().sizes["variant"] == 0
    for wrong, message in (("twice", "matches 2"), ("rs0", "no variant"), ([1800], "does not fit")):
        with pytest.raises(InputError, match=message):
            daskgwas.effects(table_study.result, wrong)


def test_the_effects_of_edges_are_those_of_explain(example, connectome_result):
    explained = daskgwas.explain(connectome_result, example.planted_variant, permutations=100)
    effects = daskgwas.effects(connectome_result).sel(variant=example.planted_variant)
    for name in effects:
        np.testing.assert_allclose(effects[name], explained.traits[name].sort_index(), rtol=1e-10)


def test_a_slice_reads_only_its_own_genotypes(table_study, monkeypatch):
    taken, take = [], GenotypeStore.take
    monkeypatch.setattr(GenotypeStore, "take", lambda s, rows: taken.append(rows) or take(s, rows))
    monkeypatch.setattr(arrays, "_HEIGHT", 128)
    effects = daskgwas.effects(table_study.result)
    assert not taken
    effects.isel(variant=slice(300, 310)).compute()
    assert [(rows.min(), rows.max()) for rows in taken] == [(256, 383)]


def test_a_result_opens_in_chunks_and_reports_damage(table_study, tmp_path):
    plain = daskgwas.open_result(table_study.result)
    chunked = daskgwas.open_result(table_study.result, chunks={})
    assert chunked["minp_p"].chunks and not plain["minp_p"].chunks
    rows = [1700, 3, 3, 900]
    some = [plain.isel(variants=key).load() for key in (rows, slice(900, 5, -7), -2)]
    whole = chunked.compute()
    for part, key in zip(some, (rows, slice(900, 5, -7), -2), strict=True):
        assert part.identical(whole.isel(variants=key))
    copy = shutil.copytree(table_study.result, tmp_path / "copy.zarr")
    next(path for path in (copy / "n").iterdir() if path.name != "zarr.json").unlink()
    with pytest.raises(InputError, match="damaged"):
        daskgwas.open_result(copy, chunks="auto")["n"].compute()


def in_place(result):
    result["minp_neglog10p"].values[0] = 99
    return result


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda result: result.isel(variants=slice(10)), "selection"),
        (lambda result: result.sortby("minp_p"), "other values of chromosome"),
        (lambda result: result.assign(minp_p=result["minp_p"] * 2), "other values of minp_p "),
        (in_place, "other values of minp_neglog10p "),
    ],
)
def test_every_verb_refuses_an_edited_result(table_study, tmp_path, edit, message):
    edited = edit(daskgwas.open_result(table_study.result))
    verbs = {"export": [tmp_path / "a.tsv"], "report": [tmp_path / "a.html"], "explain": ["rs1"]}
    for verb in ("export", "report", "explain", "loci", "plot", "effects"):
        with pytest.raises(InputError, match=message):
            getattr(daskgwas, verb)(edited, *verbs.get(verb, []))
    assert not list(tmp_path.iterdir())


def test_only_an_export_minds_other_columns(table_study, tmp_path):
    result = daskgwas.open_result(table_study.result).load()
    daskgwas.export(result.set_coords("variant_id").set_xindex("variant_id"), tmp_path / "a.tsv")
    added = result.assign(q=result["minp_p"] * 2)
    assert len(daskgwas.loci(added))
    with pytest.raises(InputError, match="adds or drops q"):
        daskgwas.export(added, tmp_path / "b.tsv")


def test_a_list_of_numbers_chooses_traits():
    study = SimpleNamespace(trait_table=pd.DataFrame({"name": ["PC1", "PC2", "PC3"]}))
    patterns = ExportOptions(trait="PC[1,3]").trait
    assert find_traits(SimpleNamespace(study=study), patterns).tolist() == [0, 2]
