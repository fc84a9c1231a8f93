import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import optimize, stats

import daskgwas
from daskgwas.cli.main import main
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.runtime.clusters.job_record import JobRecord
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.job import work_folder
from daskgwas.simulation.pilot import Pilot


def table(n_samples, n_traits, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_samples, n_traits)) + rng.normal(size=(n_samples, 1))
    ids = pd.Index([f"p{row}" for row in range(n_samples)], name="IID")
    return pd.DataFrame(values, ids, [f"t{column}" for column in range(n_traits)])


def power(out, traits, **options):
    return daskgwas.simulate("power", out, traits=traits, **{"workers": 1} | options)


def t_test_power(effect, n_samples, alpha):
    df = n_samples - 2
    return stats.ncf.sf(stats.f.isf(alpha, 1, df), 1, df, n_samples * effect / (1 - effect))


@pytest.mark.parametrize(
    ("test", "n_samples"), [("average", 300), ("average", 900), ("gee-aspu", 300)]
)
def test_one_trait_s_detectable_effect_is_the_t_test_s(tmp_path, test, n_samples):
    tables = power(tmp_path, table(300, 1), test=test, samples=n_samples, sample_weights="off")
    expected = optimize.brentq(lambda e: t_test_power(e, n_samples, 5e-8) - 0.8, 0.01, 0.2)
    found = tables["detectable"].iloc[0]
    assert abs(found["effect"] - expected) < 4 * found["standard_error"] < 0.25 * expected
    null = tables["power"].query("effect == 0")
    assert null["alpha"].tolist() == [0.05, 0.01, 0.001]
    assert ((null["rate"] - null["alpha"]).abs() < 4 * null["standard_error"]).all()


def test_a_block_has_the_p_values_of_a_scan():
    rng, traits = np.random.default_rng(1), table(150, 6).to_numpy()
    calls, covariates = rng.binomial(2, 0.3, (150, 20)).astype(float), rng.normal(size=(150, 2))
    traits = traits + 0.3 * calls[:, :1] + covariates[:, :1]
    settings = {"test": ("usat", "pom-aspu"), "min_draws": 20_000, "sample_weights": "on"}
    scanned = daskgwas.scan(calls, traits, covariates=covariates, workers=1, refine=0, **settings)
    scan = BlockScan.of(traits, MethodOptions(**settings), covariates)
    found = scan.test(Genotypes(calls.T.astype(np.float32, order="C")), rng)
    np.testing.assert_allclose(found["usat"], scanned["usat_neglog10p"], rtol=1e-3, atol=1e-4)
    differences = np.abs(found["pom-aspu"] - scanned["pom_aspu_neglog10p"].values)
    assert (differences < 6 * scanned["pom_aspu_log10_se"].values + 0.01).all()


def test_a_larger_study_drops_chance_correlations_and_keeps_real_ones():
    pilot = Pilot(table(40, 200).to_numpy(), np.full(200, "quantitative"), np.ones((40, 1)))
    larger = pilot.draw(np.random.default_rng(0), 2000).traits
    upper = np.triu_indices(200, 1)
    ours, given = (np.corrcoef(values.T)[upper] for values in (larger, pilot.traits))
    assert np.linalg.matrix_rank(larger) == 200
    assert np.mean(ours**2) == pytest.approx((np.mean(given**2) * 39 - 1) / 38, abs=0.01)
    np.testing.assert_allclose(larger.std(axis=0), pilot.deviations, rtol=0.08)


def test_results_do_not_depend_on_workers_restarts_or_other_tests(tmp_path):
    traits, settings = table(80, 5), {"effect": 0.1, "alpha": 1e-3, "replicates": 16}
    whole = power(tmp_path / "a", traits, test="pom-aspu,minp", workers=2, **settings)["power"]
    power(tmp_path / "b", traits, test="pom-aspu", **settings)
    markers = sorted((tmp_path / "b").glob(".simulation/work/done/*/*/*.json"))
    markers[0].unlink()
    kept = markers[-1].read_text()
    resumed = power(tmp_path / "b", traits, test="pom-aspu,minp", **settings)["power"]
    pd.testing.assert_frame_equal(whole, resumed)
    assert markers[-1].read_text() == kept
    with pytest.raises(daskgwas.InputError, match="differs in the people, traits or covariates"):
        power(tmp_path / "b", table(80, 5, seed=1), **settings)


def test_the_work_of_an_earlier_release_goes_only_with_force(tmp_path):
    traits, settings = table(60, 2), {"test": "minp", "effect": 0.5, "replicates": 8}
    (tmp_path / ".simulation" / "done").mkdir(parents=True)
    (tmp_path / ".simulation" / "identity.json").write_text('{"the version of daskgwas": "0.2.0"}')
    with pytest.raises(daskgwas.InputError, match="differs in the version of daskgwas"):
        power(tmp_path, traits, **settings)
    assert power(tmp_path, traits, force=True, **settings)["power"]["rate"].iloc[-1] == 1


def test_a_simulation_that_job_arrays_are_writing_is_left_to_them(tmp_path, monkeypatch):
    traits, settings = table(60, 2), {"test": "minp", "effect": 0.5, "replicates": 8}
    power(tmp_path, traits, **settings)
    JobRecord("slurm", "daskgwas-1", ["7"], is_array=True).save(work_folder(tmp_path))
    monkeypatch.setattr(JobRecord, "in_queue", lambda self: {"7": "running"})
    with pytest.raises(daskgwas.InputError, match="is being written by job arrays"):
        power(tmp_path, traits, force=True, **settings)


def test_a_connectome_with_more_edges_than_people_from_the_command_line(tmp_path, example):
    command = ["simulate", "power", "--traits", str(example.traits), "--out", str(tmp_path)]
    command += ["--covariates", str(example.covariates), "--affected", "default", "--workers", "1"]
    command += ["--effect", "0.001,0.5", "--alpha", "0.001", "--replicates", "8"]
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert "Left out: manova" in result.output and "3 of 153 traits" in result.output
    rates = pd.read_csv(tmp_path / "power.tsv", sep="\t").set_index(["test", "effect"])["rate"]
    assert set(rates.index.get_level_values("test")) == {"pom-aspu", "minp", "average"}
    assert rates.to_dict()["pom-aspu", 0.5] == 1 and rates.to_dict()["pom-aspu", 0.001] < 0.3


def test_thresholds_that_leave_no_edges_add_nothing(tmp_path, example):
    settings = {"test": "pom-daspu", "thresholds": "0,0.5,0.999", "gammas": "2,inf"}
    tables = power(
        tmp_path, example.traits, effect="0.001,0.5", alpha=0.001, replicates=8, **settings
    )
    assert tables["power"].query("effect > 0")["rate"].tolist() == [0, 1]


def test_missing_values_and_binary_traits_and_arrays(tmp_path):
    traits = table(100, 3).assign(case=np.arange(100) % 2)
    traits.iloc[:10, 0] = np.nan
    settings = {"test": "minp", "effect": 0.5, "replicates": 8, "samples": 150}
    tables = power(tmp_path / "a", traits, binary_traits="case", affected="t0", **settings)
    assert tables["power"]["rate"].iloc[-1] == 1
    assert power(tmp_path / "b", table(60, 2).to_numpy(), **settings)["power"]["rate"].iloc[-1] == 1
    with pytest.raises(daskgwas.InputError, match="continuous traits only"):
        power(tmp_path / "c", traits, binary_traits="case", affected="case")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "manova"}, "manova"),
        ({"test": "pom-apsu"}, "no test"),
        ({"null": "paper-permutation"}, "one of permutation, gaussian"),
        ({"refine": 3}, "no use for --refine"),
        ({"sample": 30}, "no option 'sample'"),
        ({"samples": 200_000}, "more than the limit"),
    ],
)
def test_a_refusal_comes_before_any_output(tmp_path, options, message):
    with pytest.raises(daskgwas.InputError, match=message):
        power(tmp_path / "out", table(30, 300), **options)
    assert not (tmp_path / "out").exists()


def test_twins_hold_the_level_and_cost_power(tmp_path):
    traits = np.random.default_rng(0).normal(size=(200, 4))
    options = {"test": "manova", "effect": 0.03, "affected": 1, "alpha": 0.001, "replicates": 80}

    def rates(name, **families):
        found = power(tmp_path / name, traits, **options, **families)
        return found["power"].set_index(["effect", "alpha"])["rate"]

    twins = rates("twins", identical_twins=1, heritability=0.8)
    assert twins[0, 0.05] == pytest.approx(0.05, abs=0.01)
    assert twins[0.03, 0.001] < rates("unrelated")[0.03, 0.001] - 0.2
