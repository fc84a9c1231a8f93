"""The default scan: its null, its invariances, and resuming it."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.stats import chi2

import daskgwas
from daskgwas.cli.main import main
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.pom import fit_pom
from daskgwas.pipelines.scan import pipeline as stages
from daskgwas.simulation.genotypes import write_plink
from daskgwas.simulation.traits import sample_ids
from tests import twins

N = 100
QUICK = {"max_draws": 20_000, "refine": 0}


def make_study(n_variants, n_traits=25, seed=0):
    rng = np.random.default_rng(seed)
    index = pd.Index(sample_ids(N), name="IID")
    covariates = pd.DataFrame({"age": rng.normal(60, 9, N), "site": np.arange(N) % 2}, index)
    values = rng.standard_t(6, (N, n_traits)) + rng.normal(size=(N, 1))
    values += covariates.to_numpy() @ rng.normal(0, 0.2, (2, n_traits))
    values[rng.random(values.shape) < 0.02] = np.nan
    calls = rng.binomial(2, rng.uniform(0.1, 0.5, n_variants), (N, n_variants)).astype(float)
    calls[rng.random(calls.shape) < 0.01] = np.nan
    return {
        "genotypes": pd.DataFrame(calls, index).add_prefix("snp"),
        "traits": pd.DataFrame(values, index).add_prefix("trait"),
        "covariates": covariates,
    }


def p_values(study, **options):
    return daskgwas.scan(**study | QUICK | options)["pom_aspu_p"].values


@pytest.mark.parametrize("options", [{}, {"no_pooling": True}, {"permute_within": "site"}])
def test_the_null_matches_a_plain_twin_within_monte_carlo_error(options):
    study, draws = make_study(8), 10_000
    study["traits"] += 0.2 * study["genotypes"].fillna(0).to_numpy()[:, :1]
    result = daskgwas.scan(**study, min_draws=draws, **QUICK, **options)
    design = np.column_stack([np.ones(N), study["covariates"]])
    traits = twins.weighted(study["traits"].to_numpy(), design)
    fit = fit_pom(Genotypes(study["genotypes"].to_numpy().T), orthonormal_basis(design))
    groups = study["covariates"]["site"].to_numpy() if "permute_within" in options else None
    rng = np.random.default_rng(1)
    expected = [twins.aspu(r, traits, design, rng, draws, groups) for r in fit.residuals]
    # The twin has no more draws than the scan, so its error is at most √2 times the stated one.
    error = result["pom_aspu_log10_se"].values * np.sqrt(1 + 2)
    assert (np.abs(result["pom_aspu_neglog10p"].values + np.log10(expected)) < 4 * error).all()
    assert set(result["pom_aspu_null"].values) == {"own" if options else "pooled"}


@pytest.fixture(scope="module")
def study():
    return make_study(2500)


@pytest.fixture(scope="module")
def baseline(study):
    return p_values(study)


def test_swapping_alleles_changes_no_p_value(study, baseline):
    swapped = p_values(study, genotypes=2 - study["genotypes"])
    np.testing.assert_allclose(swapped, baseline, rtol=1e-3)


def test_shuffling_rows_changes_no_p_value(study, baseline):
    shuffled = {
        name: study[name].sample(frac=1, random_state=1) for name in ("traits", "covariates")
    }
    np.testing.assert_array_equal(p_values(study | shuffled), baseline)


def test_rescaling_covariates_and_traits_changes_no_p_value(study, baseline):
    rescaled = {"covariates": study["covariates"] * [-365, 1] + 7, "traits": study["traits"] * 1e9}
    np.testing.assert_allclose(p_values(study | rescaled), baseline, rtol=1e-3)


@pytest.mark.parametrize("options", [{"workers": 1}, {"workers": 2, "chunk_size": 1000}])
def test_workers_and_chunks_change_no_p_value(study, baseline, options):
    np.testing.assert_array_equal(p_values(study, **options), baseline)


def test_traits_beyond_the_memory_setting_give_the_same_p_values():
    wide = make_study(5, n_traits=9500)
    options = {"max_draws": 1000}
    np.testing.assert_array_equal(
        p_values(wide, trait_memory=1, **options), p_values(wide, **options)
    )


def test_another_seed_changes_the_draws(study, baseline):
    assert not np.array_equal(p_values(study, seed=1), baseline, equal_nan=True)


def test_an_interrupted_scan_resumes_without_repeating_work(study, baseline, tmp_path, monkeypatch):
    scored, score = [], stages.score_chunk

    def interrupted_once(run, chunk):
        scored.append(chunk)
        if len(scored) == 2:
            raise OSError("The node went away.")
        return score(run, chunk)

    monkeypatch.setattr(stages, "score_chunk", interrupted_once)
    options = {"out": tmp_path / "result", "workers": 1}
    with pytest.raises((OSError, daskgwas.RunError)):
        p_values(study, chunk_size=1024, **options)
    with pytest.raises(daskgwas.InputError, match="unfinished"):
        daskgwas.open_result(options["out"])
    np.testing.assert_array_equal(p_values(study, chunk_size=4096, **options), baseline)
    assert scored.count(0) == 1


def test_a_changed_rerun_is_refused_and_the_result_is_left_intact(tmp_path):
    small, out = make_study(20), tmp_path / "result"
    first = p_values(small, out=out)
    for change, named in [
        ({"seed": 3}, "--seed"),
        ({"min_maf": 0.2}, "variant filters"),
        ({"traits": small["traits"] ** 2}, "traits or covariates"),
        ({"genotypes": 2 - small["genotypes"]}, "genotypes"),
        ({"covariate_columns": "height", "force": True}, "height"),
    ]:
        with pytest.raises(daskgwas.InputError, match=named):
            p_values(small, out=out, **change)
    np.testing.assert_array_equal(p_values(small, out=out), first)
    assert not np.array_equal(p_values(small, out=out, seed=3, force=True), first)


@pytest.mark.parametrize("null", ["permutation", "gaussian"])
def test_null_p_values_are_uniform(null):
    p = p_values(make_study(20_000, seed=5), null=null)
    p = p[~np.isnan(p)]
    assert chi2.isf(np.median(p), 1) / chi2.median(1) == pytest.approx(1, abs=0.07)
    assert (p < 0.05).mean() == pytest.approx(0.05, rel=0.15)


def noisy_group_inflation(weights, seed):
    study, rng = make_study(1, n_traits=200), np.random.default_rng(seed)
    noisy = study["covariates"]["site"].to_numpy()[:, None] == 1
    study["traits"][:] = rng.normal(size=(N, 200)) * np.where(noisy, np.sqrt(2), 1)
    calls = rng.binomial(2, np.where(noisy, 0.4, 0.05), (N, 2000))
    study["genotypes"] = pd.DataFrame(calls, study["traits"].index).add_prefix("snp")
    result = daskgwas.scan(**study, max_draws=2000, refine=0, sample_weights=weights)
    return result.summary["tests"]["pom-aspu"]["lambda"]


def test_weights_keep_variants_of_a_noisy_group_calibrated():
    # These variants all lean on the same 50 people, whose traits move λ together by chance.
    found = [noisy_group_inflation("auto", seed) for seed in range(8)]
    assert np.mean(found) < 1.1
    assert noisy_group_inflation("off", 0) > 2


def test_every_variant_keeps_a_row_and_every_gap_has_a_reason():
    study = make_study(6)
    study["genotypes"]["snp1"] = 0.0
    study["genotypes"]["snp2"] = np.nan
    study["genotypes"]["snp3"] = study["covariates"]["site"]
    result = daskgwas.scan(**study, **QUICK)
    reasons = ["ok", "monomorphic", "no_calls", "explained_by_covariates", "ok", "ok"]
    assert result["status"].values.tolist() == reasons
    assert (result["pom_aspu_p"].notnull() == (result["status"] == "ok")).all()


def test_testing_nothing_is_an_error_that_leaves_no_result(tmp_path):
    with pytest.raises(daskgwas.InputError, match="No variant can be tested: 5 below --min-mac"):
        p_values(make_study(5), out=tmp_path / "result", min_mac=500)
    assert not (tmp_path / "result").exists()


def test_the_planted_locus_ranks_first_and_ranks_follow_p(example, example_result):
    table = daskgwas.open_result(example_result).drop_dims("pom_aspu_candidates").to_dataframe()
    ranked = table.dropna(subset="pom_aspu_p").sort_values("pom_aspu_rank_score", ascending=False)
    planted = table.set_index("variant_id").loc[example.planted_variant]
    assert ranked["chromosome"].iloc[0] == planted["chromosome"]
    assert abs(ranked["position"].iloc[0] - planted["position"]) < 120_000
    assert ranked.loc[~ranked["pom_aspu_bound"], "pom_aspu_p"].is_monotonic_increasing
    assert (ranked["pom_aspu_log10_se"][ranked["pom_aspu_p"] >= 1e-3] <= 0.05).all()


def test_xarray_opens_the_result_and_its_study(example_result):
    stored = xr.open_zarr(example_result, consolidated=False)
    opened = daskgwas.open_result(example_result)
    np.testing.assert_array_equal(
        stored["pom_aspu_neglog10p"][5:9], opened["pom_aspu_neglog10p"][5:9]
    )
    assert opened["variant_id"][7].item() == "snp8"
    study = xr.open_zarr(example_result, group="study", consolidated=False)
    assert study["values"].sizes == {"sample": 120, "trait": 153}


def test_an_absent_chunk_is_reported_and_never_read_as_missing(example_result, tmp_path):
    copy = shutil.copytree(example_result, tmp_path / "copy")
    (copy / "pom_aspu_neglog10p" / "c.0").unlink()
    with pytest.raises(daskgwas.InputError, match="damaged"):
        daskgwas.open_result(copy)["pom_aspu_p"].load()


def test_the_command_says_what_was_tested_and_refuses_bad_options(tmp_path):
    study = make_study(40)
    calls = study["genotypes"].fillna(-1).to_numpy(np.int8).T
    bed = write_plink(tmp_path / "calls", [calls], sample_ids(N))
    study["traits"].to_csv(tmp_path / "traits.csv")
    command = ["scan", "--genotypes", bed, "--traits", tmp_path / "traits.csv", "--max-draws", 5000]
    command = [*map(str, command), "--out", str(tmp_path / "result")]
    for flags, message in [(["--test", "pom-apsu"], "'pom-aspu'?"), (["--gammas", "1.5"], "whole")]:
        refused = CliRunner().invoke(main, [*command, *flags])
        assert (refused.exit_code, message in refused.stderr) == (2, True)
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 0
    assert "of 40 variants against 25 traits in 100 people" in done.stdout
    assert "pom-aspu: λ = " in done.stdout


def test_the_gaussian_null_warns_of_rare_alleles_until_they_are_filtered():
    def warns(**options):
        result = daskgwas.scan(**make_study(200), **QUICK, null="gaussian", **options)
        return any("liberal for rare alleles" in finding["text"] for finding in result.findings)

    assert warns()
    assert not warns(min_maf=0.5, min_mac=0)
