"""explain for a set, and the places in the exports of sets."""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import daskgwas
from daskgwas.errors import InputError
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.reporting.explaining import set_explanation
from daskgwas.simulation import traits as simulated

N, SIZE = 150, 6
SETS = {f"null{i}": [f"snp{SIZE * i + j}" for j in range(SIZE)] for i in range(1, 41)}
SETS |= {"GENE": [f"snp{j}" for j in range(SIZE)], "empty": ["absent"]}


@pytest.fixture(scope="module")
def study():
    """In GENE, snp1 moves one trait, snp4 moves all the others a little, and snp5 fails QC."""
    rng = np.random.default_rng(0)
    index = pd.Index(simulated.sample_ids(N), name="IID")
    calls = rng.binomial(2, 0.3, (N, 41 * SIZE)).astype(float)
    # Each null set is two blocks of LD.
    linked = np.repeat(calls[:, SIZE::3], 3, axis=1)
    calls[:, SIZE:] = np.where(rng.random(linked.shape) < 0.9, linked, calls[:, SIZE:])
    values = rng.normal(size=(N, 12))
    values[:, 0] -= 1.2 * calls[:, 1]
    values[:, 1:] += 0.25 * calls[:, [4]]
    calls[: N // 2, 5], calls[:3, 1] = np.nan, np.nan
    return {
        "genotypes": pd.DataFrame(calls, index).add_prefix("snp"),
        "traits": pd.DataFrame(values, index).add_prefix("trait"),
        "covariates": pd.DataFrame({"age": rng.normal(60, 9, N)}, index),
    }


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("sets") / "result.zarr"
    options = {"max_draws": 1000, "refine": 0, "workers": 1, "allow_relatives": True}
    daskgwas.scan_sets(**study, out=out, sets=SETS, test=["pom-aspu", "ssu"], **options)
    return out


def test_it_names_the_variants_and_the_trait_that_drive_a_set(study, result, tmp_path):
    found = daskgwas.explain(result, "gene", tmp_path / "out")
    variants = found.variants.set_index("variant_id")
    assert sorted(variants.index) == SETS["GENE"][:5]
    assert set(variants.index[variants["significant"]]) == {"snp1", "snp4"}
    best = pd.read_csv(tmp_path / "out" / "traits.tsv", sep="\t").iloc[0]
    assert (best["trait"], best["variant_id"], best["significant"]) == ("trait0", "snp1", True)
    design = sm.add_constant(study["covariates"].join(study["genotypes"]["snp1"]))
    fit = sm.OLS(study["traits"]["trait0"], design, missing="drop").fit()
    expected = [fit.params["snp1"], fit.bse["snp1"], fit.pvalues["snp1"]]
    np.testing.assert_allclose(list(best[["beta", "standard_error", "p"]]), expected, rtol=1e-3)
    assert "GENE has 5 tested variants" in repr(found)
    assert "ssu p = " in repr(found)
    assert {"variants.tsv", "variants.png", "effects.pdf"} < {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_batches_of_variants_change_nothing(result, monkeypatch):
    whole = daskgwas.explain(result, "GENE", permutations=100)
    monkeypatch.setattr(set_explanation, "_EFFECTS_AT_ONCE", 24)
    batched = daskgwas.explain(result, "GENE", permutations=100)
    pd.testing.assert_frame_equal(batched.traits, whole.traits)
    pd.testing.assert_frame_equal(batched.variants, whole.variants)


@pytest.mark.parametrize("name", ["null1", "null2", "null3"])
def test_the_correction_is_that_of_permuting_the_linked_variants_together(study, result, name):
    basis = orthonormal_basis(sm.add_constant(study["covariates"]).to_numpy())

    def unit(values):
        residuals = residualise(values, basis)
        return residuals / np.linalg.norm(residuals, axis=0)

    traits, variants = unit(study["traits"].values), unit(study["genotypes"][SETS[name]].values)
    rng = np.random.default_rng(1)
    largest = [np.abs(unit(rng.permutation(variants)).T @ traits).max() for _ in range(2000)]
    expected = np.mean(largest >= np.abs(variants.T @ traits).max())
    found = daskgwas.explain(result, name).traits["p_corrected"].min()
    assert found == pytest.approx(expected, abs=4 * np.sqrt(2 * expected * (1 - expected) / 2000))


def test_what_cannot_be_explained_is_refused(result, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'GENE'"):
        daskgwas.explain(result, "GENES")
    with pytest.raises(InputError, match="was not tested: no_variants"):
        daskgwas.explain(result, "empty")
    shutil.copytree(result, tmp_path / "old", ignore=shutil.ignore_patterns("members"))
    with pytest.raises(InputError, match="Scan the set again"):
        daskgwas.explain(tmp_path / "old", "GENE")


def test_exports_end_with_each_sets_place(example, result, tmp_path):
    genes = daskgwas.scan_sets(
        **example.inputs, genes=example.genes, test="sum", workers=1, trait_columns="default_1--*"
    )
    daskgwas.export(genes, tmp_path / "genes.tsv", test="sum")
    table = pd.read_csv(tmp_path / "genes.tsv", sep="\t").drop_duplicates("set_id")
    expected = pd.read_csv(example.genes, sep="\t")[["chromosome", "start", "end"]]
    np.testing.assert_array_equal(table.iloc[:, -3:], expected)
    daskgwas.export(result, tmp_path / "listed.parquet")
    assert pd.read_parquet(tmp_path / "listed.parquet")[["start", "end"]].isna().all(axis=None)
