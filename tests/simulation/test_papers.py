import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import daskgwas
from daskgwas.cli.main import main
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation import genotypes
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.papers import comparison, pan, run, sampling
from daskgwas.simulation.rates import Rate


def test_the_quick_run_fills_every_table_and_agrees_with_the_papers(tmp_path):
    command = ["simulate", "papers", "--quick", "--workers", "1", "--out", str(tmp_path)]
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    cells = pd.read_csv(tmp_path / "cells.tsv", sep="\t")
    text = (tmp_path / "tables.md").read_text()
    for experiment in run.chosen_experiments(run.PaperOptions(), run.read_region(None)):
        ours = cells[cells["table"] == experiment.name]
        published = set(experiment.published().stack().index)
        missing = published - set(zip(ours["setting"], ours["test"], strict=True))
        assert {test for _, test in missing} == ({"TATES"} if experiment.name == "kim-9" else set())
        assert len(ours) and experiment.title in text
    # A row's tests see the same data, so the rows are what is independent.
    rows = cells.dropna(subset="z").groupby(["table", "setting"])["z"].mean()
    assert len(rows) > 130
    assert abs(rows.mean()) < 4 / np.sqrt(len(rows))
    assert (cells["z"].dropna().abs() > 3).mean() < 0.02


def test_workers_change_nothing_and_another_run_is_refused(tmp_path):
    def cells(name, **options):
        return daskgwas.simulate("papers", tmp_path / name, table="kim-5", **options)["cells"]

    pd.testing.assert_frame_equal(
        cells("one", quick=True, workers=1), cells("two", quick=True, workers=2)
    )
    with pytest.raises(daskgwas.InputError, match="differs in --quick, --seed"):
        cells("one", seed=1)
    with pytest.raises(daskgwas.InputError, match="no table 'zhang-33'"):
        daskgwas.simulate("papers", tmp_path / "three", table="zhang-33")


def test_genotypes_drawn_given_the_traits_have_the_model_s_joint_distribution():
    rng, chances = np.random.default_rng(0), sampling.genotype_chances(0.3)
    means, covariance = np.array([[0, 0], [1, -0.5], [1, -1.0]]), sampling.exchangeable(2, 0.6)
    traits, calls = sampling.traits_and_variants(rng, (2, 100_000), chances, means, covariance)
    assert (calls[0] != calls[1]).mean() > 0.2
    for copies in range(3):
        group = traits[calls[0] == copies]
        assert len(group) / len(traits) == pytest.approx(chances[copies], abs=0.006)
        np.testing.assert_allclose(group.mean(axis=0), means[copies], atol=0.04)
        np.testing.assert_allclose(np.cov(group.T), covariance, atol=0.06)


def test_markers_drawn_given_the_causal_variant_match_whole_haplotypes():
    rng, frequencies, n = np.random.default_rng(1), np.array([0.2, 0.7, 0.4]), 100_000
    correlation = sampling.autoregressive(3, 0.8)
    latent = rng.multivariate_normal(np.zeros(3), correlation, (2, n))
    plain = (latent < stats.norm.ppf(frequencies)).sum(axis=0).T
    ours = np.vstack([plain[0], sampling.linked_markers(rng, plain[0], frequencies, correlation)])
    np.testing.assert_allclose(ours.mean(axis=1), 2 * frequencies, atol=0.01)
    np.testing.assert_allclose(np.cov(ours), np.cov(plain), atol=0.01)


def test_a_batch_has_the_plain_score_test_s_p_values():
    rng, covariance = np.random.default_rng(3), sampling.autoregressive(10, 0.5)
    means, chances = sampling.additive(np.full(10, 0.1)), sampling.genotype_chances(0.3)
    traits, calls = sampling.traits_and_variants(rng, (20, 1000), chances, means, covariance)
    scan = BlockScan.of(traits, MethodOptions(test=("gee-score",), scale="none"))
    scores = calls @ (traits - traits.mean(axis=0))
    stat = np.vecdot(scores @ np.linalg.inv(999 * np.cov(traits.T)), scores)
    expected = -np.log10(stats.chi2.sf(stat / calls.var(axis=1, ddof=1, dtype=float), 10))
    np.testing.assert_allclose(scan.test(Genotypes(calls), rng)["gee-score"], expected, rtol=1e-9)


def test_a_region_keeps_common_distinct_snps(tmp_path):
    calls = np.random.default_rng(2).binomial(2, 0.4, (17, 120))
    padded = np.vstack([calls, 2 - calls, np.zeros((3, 120), dtype=int)])
    ids = [f"p{number}" for number in range(120)]
    region = run.read_region(str(genotypes.write_plink(tmp_path / "long", [padded], ids)))
    np.testing.assert_array_equal(abs(region - 1), abs(calls[:, : pan.REGION_PEOPLE] - 1))
    with pytest.raises(daskgwas.InputError, match="has 16 distinct SNPs"):
        run.read_region(str(genotypes.write_plink(tmp_path / "short", [calls[1:]], ids)))


def test_batches_that_differ_widen_the_error():
    assert Rate.of([50] * 10, [100] * 10).standard_error == pytest.approx(np.sqrt(0.25 / 1000))
    spread = Rate.of([20, 80] * 5, [100] * 10)
    assert spread.standard_error == pytest.approx(stats.sem([0.2, 0.8] * 5))


def test_a_difference_counts_both_samples_errors():
    z = comparison.standardised_difference(Rate.of([550], [1000]), 0.5, 1000)
    chi2 = stats.chi2_contingency([[550, 450], [500, 500]], correction=False).statistic
    assert z == pytest.approx(np.sqrt(chi2), rel=1e-3)
    # One rejection where 0.02 are expected is no 7 standard errors.
    assert 2 < comparison.standardised_difference(Rate.of([1], [200]), 1e-4, 10**6) < 2.5


def test_orderings_take_only_the_pairs_that_the_paper_sets_apart():
    cells = pd.DataFrame(
        {"published": [0.2, 0.21, 0.5, 0.8], "rate": [0.3, 0.1, 0.9, 0.6], "z": np.nan}
    ).assign(setting="one", standard_error=0.01, published_standard_error=0.01)
    assert comparison.orderings(cells) == (5, 4, 1)
