import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from daskgwas.options.cohort import CohortOptions
from daskgwas.options.simulation import EffectOptions
from daskgwas.options.variants import VariantOptions
from daskgwas.pipelines.imports.genotype_input import open_genotypes
from daskgwas.simulation import genotypes
from daskgwas.simulation.effects import effect_pattern
from daskgwas.simulation.pilot import Pilot, read_cohort


def dosages(files, n_samples):
    source = open_genotypes(VariantOptions(genotypes=files["genotypes"]))
    blocks = source.spread_sample(np.arange(n_samples), 10_000)
    return np.vstack([block.dosages for _, block in blocks])


def edges(files):
    return Pilot.of(read_cohort(CohortOptions(traits=files["traits"]))).traits


def test_a_scan_finds_the_variant_in_an_imputed_study_of_two_ancestries(tmp_path):
    settings = {"variants": 300, "regions": 12, "fst": 0.1, "certainty": 0.95, "effect": 0.3}
    files = daskgwas.simulate("study", tmp_path / "study", **settings)
    result = daskgwas.scan(**files, test="minp", workers=1)
    truth = pd.read_csv(tmp_path / "study" / "truth.tsv", sep="\t")
    best = int(np.nanargmax(result["minp_neglog10p"].values))
    assert {str(result["variant_id"].values[best])} == set(truth["variant_id"])
    assert len(truth) == 7


@pytest.mark.parametrize("inheritance", ["additive", "dominant", "recessive"])
def test_the_planted_effect_is_the_one_in_the_truth_table(tmp_path, inheritance):
    settings = {"variants": 90, "regions": 18, "affected": "default", "directions": "mixed"}
    null = daskgwas.simulate("study", tmp_path / "null", effect=0, **settings)
    files = daskgwas.simulate("study", tmp_path, inheritance=inheritance, force=True, **settings)
    truth = pd.read_csv(tmp_path / "truth.tsv", sep="\t")
    calls = dosages(files, 200)[int(truth["variant_id"][0].removeprefix("snp")) - 1]
    code = {"additive": calls, "dominant": calls > 0, "recessive": calls > 1}[inheritance]
    shift = edges(files) - edges(null)
    moved = np.abs(shift).max(axis=0) > 0
    assert truth["trait"].str.fullmatch(r"default_\d--default_\d").tolist() == [True] * 3
    assert set(np.sign(truth["beta"])) == {-1, 1}
    np.testing.assert_allclose(
        shift[:, moved], np.outer(code - code.mean(), truth["beta"]), atol=1e-5
    )
    explained = shift.var(axis=0) / (shift.var(axis=0) + edges(null).var(axis=0))
    np.testing.assert_allclose(explained[moved], 0.2, rtol=1e-3)


def test_the_causal_variant_has_the_maf_although_a_batch_holds_one_block(tmp_path, monkeypatch):
    def one_block_at_a_time(rng, n_variants, n_samples, ancestry, families):
        blocks = range(0, n_variants, genotypes.BLOCK)
        return (genotypes.linked_calls(rng, genotypes.BLOCK, n_samples) for _ in blocks)

    # As in a study of 70,000 people or more.
    monkeypatch.setattr(genotypes, "linked_batches", one_block_at_a_time)
    for maf in (0.1, 0.45):
        files = daskgwas.simulate("study", tmp_path / str(maf), variants=900, regions=6, maf=maf)
        causal = pd.read_csv(tmp_path / str(maf) / "truth.tsv", sep="\t")["variant_id"][0]
        calls = dosages(files, 200)[int(causal.removeprefix("snp")) - 1]
        assert calls.mean() / 2 == pytest.approx(maf, abs=0.01)


def test_a_maf_that_no_variant_has_gives_a_warning(tmp_path, caplog):
    daskgwas.simulate("study", tmp_path / "common", variants=900, regions=6)
    assert "--maf" not in caplog.text
    daskgwas.simulate("study", tmp_path / "rare", variants=900, regions=6, samples=2000, maf=0.005)
    assert "nearest to --maf 0.005" in caplog.text


def test_ancestries_differ_by_the_fst_and_imputation_blurs_the_same_calls(tmp_path):
    settings = {"variants": 1500, "regions": 6, "fst": 0.1}
    files = daskgwas.simulate("study", tmp_path / "calls", **settings)
    calls = dosages(files, 200)
    second = (pd.read_csv(files["covariates"], sep="\t")["ancestry"] == "B").to_numpy()
    p, q = (calls[:, group].mean(axis=1) / 2 for group in (second, ~second))
    chance = p * (1 - p) / (2 * second.sum() - 1) + q * (1 - q) / (2 * (~second).sum() - 1)
    assert ((p - q) ** 2 - chance).sum() / (p + q - 2 * p * q).sum() == pytest.approx(
        0.1, abs=0.015
    )
    blurred = dosages(daskgwas.simulate("study", tmp_path / "gp", certainty=0.8, **settings), 200)
    assert blurred[calls == 2].mean() == pytest.approx(2 * 0.8 + 0.1, abs=0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--affected", "defualt"], "no trait 'defualt'"),
        (["--affected", "3"], "at most 1"),
        (["--samples", "200000", "--regions", "1000"], "more than the limit"),
        (["--samples", "20", "--maf", "0.01", "--inheritance", "recessive"], "nobody has"),
    ],
)
def test_a_study_that_cannot_be_made_writes_nothing(tmp_path, flags, message):
    result = CliRunner().invoke(main, ["simulate", "study", "--out", str(tmp_path / "s"), *flags])
    assert result.exit_code == 2 and message in result.output
    assert not (tmp_path / "s").exists()


def test_a_folder_with_files_is_left_alone(tmp_path):
    (tmp_path / "covariates.tsv").write_text("mine")
    with pytest.raises(daskgwas.InputError, match="--force"):
        daskgwas.simulate("study", tmp_path)
    assert (tmp_path / "covariates.tsv").read_text() == "mine"


def test_a_replaced_study_leaves_no_genotypes_of_the_old_one(tmp_path):
    settings = {"samples": 30, "variants": 30, "regions": 6, "effect": 0, "force": True}
    daskgwas.simulate("study", tmp_path, **settings)
    daskgwas.simulate("study", tmp_path, **settings, certainty=0.9, seed=1)
    assert [path.name for path in tmp_path.glob("genotypes.*")] == ["genotypes.vcf.gz"]


def test_a_study_with_families_lists_the_kinship_that_its_genotypes_show(tmp_path):
    files = daskgwas.simulate(
        "study", tmp_path, samples=60, variants=6000, regions=6, identical_twins=0.2, siblings=0.4
    )
    pairs = pd.read_csv(files["kinship"], sep="\t")
    with open_bed(files["genotypes"]) as bed:
        calls = pd.DataFrame(bed.read(), bed.iid)
    calls -= calls.mean()
    shared = [np.corrcoef(calls.loc[a], calls.loc[b])[0, 1] for a, b, _ in pairs.to_numpy()]
    assert pairs["KINSHIP"].value_counts().to_dict() == {0.25: 16, 0.5: 6}
    np.testing.assert_allclose(shared, 2 * pairs["KINSHIP"], atol=0.2)
    with pytest.raises(daskgwas.InputError, match=r"add up to 1\.2"):
        daskgwas.simulate("study", tmp_path / "other", identical_twins=0.6, siblings=0.6)


def test_affected_takes_a_list_of_numbers():
    traits = pd.DataFrame({"name": ["PC1", "PC2", "PC3"], "kind": "quantitative"})
    pattern = effect_pattern(EffectOptions(affected="PC[1,3]"), traits, None)
    assert pattern.eligible.tolist() == [0, 2]
