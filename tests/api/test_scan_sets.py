import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import daskgwas
from daskgwas.cli.main import main
from daskgwas.errors import InputError
from daskgwas.pipelines.sets import pipeline as set_scan
from daskgwas.simulation.genotypes import linked_calls, variant_table, write_plink
from daskgwas.stores.result import ResultStore
from tests.shared_files import REFERENCE, reference_table, reference_values

N_SAMPLES, N_VARIANTS = 90, 400
ONE_CORE = {"workers": 1}


def table(dataset):
    columns = [name for name in dataset.data_vars if dataset[name].ndim == 1]
    return dataset[columns].to_dataframe().set_index(["set_id", "trait"])


def reference_scan(trait, **options):
    return daskgwas.scan_sets(
        reference_table("snp_set", "genotypes"),
        reference_table("snp_set", "traits")[[trait]],
        sets=REFERENCE / "snp_set" / "sets.tsv",
        binary_traits="status" if trait == "status" else None,
        scale="none",
        **ONE_CORE | options,
    )


def assert_within_draws(found, expected, n_draws, multiple, ties=0.0):
    found, expected = np.asarray(found), np.asarray(expected)
    spread = np.sqrt(expected * (1 - expected) * (1 / 100_000 + 1 / n_draws))
    assert (np.abs(found - expected) <= multiple * spread + 10 / n_draws + ties).all()


@pytest.mark.parametrize(("coding", "copies"), [("dominant", 1), ("recessive", 2)])
def test_a_coding_is_a_recoding_of_the_genotypes(coding, copies):
    calls = reference_table("snp_set", "genotypes").astype(float)
    calls.iloc[:3, 0] = np.nan
    traits = reference_table("snp_set", "traits")[["status"]]
    options = {"sets": REFERENCE / "snp_set" / "sets.tsv", "test": "ssu", **ONE_CORE}
    coded = daskgwas.scan_sets(calls, traits, coding=coding, **options)
    plain = daskgwas.scan_sets((1.0 * (calls >= copies)).where(calls.notna()), traits, **options)
    assert np.isfinite(plain["ssu_stat"]).any()
    np.testing.assert_allclose(coded["ssu_stat"], plain["ssu_stat"])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Forty sets of ten variants. The fourth acts on the traits."""
    folder, rng = tmp_path_factory.mktemp("sets"), np.random.default_rng(0)
    calls = linked_calls(rng, N_VARIANTS, N_SAMPLES)
    people = pd.Index([f"p{number}" for number in range(N_SAMPLES)], name="IID")
    covariates = pd.DataFrame({"age": rng.normal(size=N_SAMPLES)}, people)
    burden = stats.zscore(calls[30:40].sum(axis=0))
    values = rng.normal(size=(N_SAMPLES, 4)) + covariates.to_numpy() + 0.3 * burden[:, None]
    traits = pd.DataFrame(values, people, list("abcd"))
    calls[10:20], calls[20] = 0, np.arange(N_SAMPLES) == 3
    calls[41, :5] = -1
    variants = variant_table(N_VARIANTS).assign(gene=[f"G{i // 10}" for i in range(N_VARIANTS)])
    variants[["gene", "variant_id"]].to_csv(folder / "sets.csv", index=False)
    for name, frame in {"traits": traits, "covariates": covariates}.items():
        frame.to_csv(folder / f"{name}.tsv", sep="\t")
    return {
        "genotypes": write_plink(folder / "study", [calls], list(people)),
        "traits": folder / "traits.tsv",
        "covariates": folder / "covariates.tsv",
        "sets": folder / "sets.csv",
        **ONE_CORE,
    }


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("sets-result") / "result.zarr"
    daskgwas.scan_sets(**study, out=out, test="pom-aspu,ssu")
    return out


@pytest.mark.parametrize("trait", ["status", "quant"])
def test_the_references_analytic_tests_end_to_end(trait):
    keys = {"sum": "sum_score", "ssu": "sumsqu", "ssbw": "sumsqbw", "lrt": "global_lrt"}
    found = table(reference_scan(trait, test=list(keys), tail="paper", no_recode=True))
    for name, expected in reference_values("snp_set").items():
        for test, key in keys.items():
            for column in ("stat", "p"):
                wanted = pytest.approx(expected[trait][key][column], rel=1e-3)
                assert found.loc[(name, trait), f"{test}_{column}"] == wanted


@pytest.mark.parametrize(
    ("trait", "null", "key"),
    [
        ("status", "permutation", "perm"),
        ("quant", "permutation", "perm"),
        ("quant", "paper-simulation", "sim"),
    ],
)
def test_gee_aspu_of_one_trait_is_the_references_aspu(trait, null, key):
    draws = {"min_draws": 10_000, "max_draws": 10_000, "refine": 0}
    gammas = "1,2,3,4,5,6,7,8,inf"
    found = reference_scan(trait, test="gee-aspu,goeman", gammas=gammas, null=null, **draws)
    ties = 0.03 * (trait == "status")
    for row, values in enumerate(reference_values("snp_set").values()):
        expected = values[trait][key]
        by_power = 10 ** -found["gee_aspu_candidates_neglog10p"].values[row]
        assert_within_draws(by_power, expected["p_spu"], 10_000, 5, ties * np.r_[1, [0] * 7, 1])
        assert_within_draws(found["gee_aspu_p"][row], expected["p_aspu"], 10_000, 7, ties)
        assert_within_draws(found["goeman_p"][row], expected["p_spu"][1], 10_000, 5)


def test_rows_reasons_and_a_resolved_hit(result):
    found = table(daskgwas.open_result(result))
    labels = [*"abcd", "all_traits"]
    assert list(found.index) == [(f"G{number}", label) for number in range(40) for label in labels]
    assert set(found.loc["G1", "status"]) == {"all_variants_filtered"}
    assert (found.drop("G1", level=0)["n_variants"] == 10).all()
    joint = found.xs("all_traits", level="trait").drop("G1")
    assert joint["ssu_p"].isna().all() and found["pom_aspu_p"].notna().sum() == len(joint)
    hit = joint.loc[joint["pom_aspu_rank_score"].idxmax()]
    assert hit.name == "G3" and hit["pom_aspu_p"] < 2.5e-6
    assert (hit["pom_aspu_null"], hit["pom_aspu_bound"]) == ("own-tail", False)
    assert (joint["pom_aspu_log10_se"][joint["pom_aspu_p"] >= 1e-3] <= 0.05).all()
    assert ResultStore(result).column("chromosome")[0] == "1"


def test_a_set_gets_the_same_draws_among_other_sets_and_others_with_another_seed(study, result):
    sets = pd.read_csv(study["sets"]).query("gene in ('G7', 'G20')")[::-1]
    key = ("G20", "all_traits"), "pom_aspu_p"
    expected = table(daskgwas.open_result(result)).loc[key]
    found = [table(daskgwas.scan_sets(**study | {"sets": sets}, seed=s)).loc[key] for s in (0, 1)]
    assert found[0] == expected != found[1]


def test_an_interrupted_scan_resumes_to_the_same_result(study, result, tmp_path, monkeypatch):
    inputs = study | {"out": tmp_path / "out", "test": "pom-aspu,ssu"}

    def fail(*arguments):
        raise ZeroDivisionError

    with monkeypatch.context() as patch:
        patch.setattr(set_scan, "tail_stages", fail)
        with pytest.raises(ZeroDivisionError):
            daskgwas.scan_sets(**inputs, chunk_size=12)
    assert "score" in CliRunner().invoke(main, ["status", str(inputs["out"])]).output
    with pytest.raises(InputError, match="differs in the sets"):
        daskgwas.scan_sets(**inputs | {"sets": None, "window": 10**6})
    monkeypatch.setattr(set_scan, "score_task", fail)
    resumed = daskgwas.scan_sets(**inputs | {"workers": 2})
    pd.testing.assert_frame_equal(table(resumed), table(daskgwas.open_result(result)))


def test_a_dask_client_gives_the_same_result(study, result):
    from distributed import Client, LocalCluster

    sets = pd.read_csv(study["sets"]).query("gene in ('G5', 'G6')")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=2, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        inputs = study | {"sets": sets, "workers": None, "test": "pom-aspu,ssu"}
        found = table(daskgwas.scan_sets(**inputs, client=client))
        with pytest.raises(InputError, match="nothing to test"):
            daskgwas.scan_sets(**inputs | {"sets": {"a": ["nowhere"]}}, client=client)
    pd.testing.assert_frame_equal(found, table(daskgwas.open_result(result)).loc[found.index])


def test_export_check_and_report_take_sets(study, result, tmp_path):
    daskgwas.export(result, tmp_path / "sets.tsv")
    exported = pd.read_csv(tmp_path / "sets.tsv", sep="\t")
    assert list(exported)[:6] == ["set_id", "trait", "n_variants", "n", "status", "pom_aspu_p"]
    assert len(exported) == 200
    assert daskgwas.check(**study).core_hours > 0
    daskgwas.report(result, tmp_path / "sets.html")
    assert "G3" in (tmp_path / "sets.html").read_text()


def test_the_command_tests_genes_of_each_kind_of_trait(study, tmp_path):
    traits = pd.read_csv(study["traits"], sep="\t")
    traits = traits.assign(b=(traits["b"] > 1.5) * 1, c=np.digitize(traits["c"], [-1, 1]))
    traits.loc[:6, "a"], traits.loc[0, "d"] = np.nan, 9
    traits.to_csv(tmp_path / "traits.csv", index=False)
    first = variant_table(N_VARIANTS).iloc[30]
    place = f"chr{first.chromosome}\t{first.position - 1}\t{first.position}"
    (tmp_path / "genes.bed").write_text(f"chrY\t5\t9\tEMPTY\n{place}\tONE\n")
    arguments = f"""scan-sets --genotypes {study["genotypes"]} --traits {tmp_path}/traits.csv
        --genes {tmp_path}/genes.bed --binary-traits b --ordinal-traits c --test ssu,lrt,score
        --out {tmp_path}/out --workers 1"""
    ran = CliRunner().invoke(main, arguments.split())
    assert ran.exit_code == 0, ran.output
    assert "Tested 4 of 8 rows" in ran.stdout
    assert "share one level of b" in ran.stderr and "lrt gives too many" in ran.stderr
    assert "outlying values in d," in ran.stderr
    found = table(daskgwas.open_result(tmp_path / "out"))
    assert set(found.loc["EMPTY", "status"]) == {"no_variants"}
    one = found.loc["ONE"]
    assert list(one["n"]) == [83, 90, 90, 90] and set(one["n_variants"]) == {1}
    assert list(one["lrt_status"]) == ["ok", "ok", "ordinal_trait", "ok"]
    np.testing.assert_allclose(one["ssu_p"], one["score_p"], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": {"a": ["nowhere"]}}, "nothing to test"),
        ({"sets": {"a": ["snp11", "snp12"]}}, "No set can be tested: 1 whose variants all failed"),
        ({"test": "usat"}, "test of `scan`"),
        ({"flnak": 3}, "Did you mean 'flank'"),
    ],
)
def test_a_refusal_leaves_nothing_behind(study, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        daskgwas.scan_sets(**study | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_limited_draws_flag_a_bound_that_still_ranks_first(study):
    found = table(daskgwas.scan_sets(**study, max_draws=1000, refine=0))
    hit = found.loc[found["pom_aspu_rank_score"].idxmax()]
    assert hit.name[0] == "G3" and hit["pom_aspu_bound"] and hit["pom_aspu_null"] == "own"


def test_permuting_within_groups_removes_what_lies_between_them():
    rng = np.random.default_rng(1)
    site = np.arange(80) % 2
    genotypes = pd.DataFrame(rng.binomial(2, 0.2 + 0.5 * site[:, None], (80, 5))).add_prefix("v")
    traits = pd.DataFrame(rng.normal(size=(80, 2)) + 3 * site[:, None], columns=["a", "b"])
    inputs = {"sets": {"s": list(genotypes)}, "test": "gee-aspu,goeman", "max_draws": 1000}
    inputs |= {"refine": 0, "trait_columns": "a,b", **ONE_CORE}
    free = table(daskgwas.scan_sets(genotypes, traits, **inputs))
    within = daskgwas.scan_sets(
        genotypes, traits.assign(site=site), permute_within="site", **inputs
    )
    for column in ("gee_aspu_p", "goeman_p"):
        assert free[column].max() <= 0.025 < table(within)[column].min()


def test_dosages_missing_calls_and_more_variants_than_people_hold_the_level():
    rng = np.random.default_rng(2)
    dosages = (linked_calls(rng, 150 * 40, 30).T + rng.normal(0, 0.1, (30, 6000))).clip(0, 2)
    dosages[rng.random(dosages.shape) < 0.01] = np.nan
    genotypes = pd.DataFrame(dosages).add_prefix("v")
    sets = {f"s{number}": genotypes.columns[40 * number :][:40] for number in range(150)}
    covariates = rng.normal(size=(30, 2))
    traits = rng.normal(size=(30, 40)) + rng.normal(size=(30, 1)) + covariates[:, :1]
    options = {"covariates": covariates, "max_draws": 1000, "refine": 0, **ONE_CORE}
    p = daskgwas.scan_sets(genotypes, traits, sets=sets, **options)["pom_aspu_p"].values
    assert stats.kstest(p, "uniform").pvalue > 1e-3


def test_only_a_set_past_the_floor_stops_after_two_runs(tmp_path):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.4, (200, 4)).astype(float)
    traits = rng.normal(size=(200, 2)) + calls[:, [0, 2]] * [4, 0.7]
    sets = {"floor": ["snp0", "snp1"], "tail": ["snp2", "snp3"]}
    genotypes = pd.DataFrame(calls).add_prefix("snp")
    out = tmp_path / "out"
    found = daskgwas.scan_sets(genotypes, traits, out, sets=sets, gammas="2", **ONE_CORE)
    assert found["pom_aspu_bound"].values.tolist() == [True, False]
    assert found["pom_aspu_neglog10p"][0] == 30
    assert found["pom_aspu_log10_se"][1] <= 0.3
    runs = out / "work" / "done" / "refine"
    assert [len(list(runs.glob(f"pom-aspu-{n}-*/*.json"))) for n in range(2)] == [2, 8]
