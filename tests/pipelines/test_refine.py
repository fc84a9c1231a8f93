"""Small p-values, from genotypes to the result's columns."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import daskgwas
from daskgwas.nulls.candidates import promised_error
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.pipelines.scan import tails
from daskgwas.simulation.genotypes import write_plink
from daskgwas.simulation.traits import sample_ids

N, CASES, CARRIERS = 240, 100, 80
# With one trait the powers agree, so two are as good as nine, and quicker.
EXACT = {"sample_weights": "off", "gammas": "2,inf"}


def frame(values, prefix):
    index = pd.Index(sample_ids(len(values)), name="IID")
    return pd.DataFrame(values, index).astype(float).add_prefix(prefix)


def carriers(overlaps, seed=0):
    """Return (samples, variants) calls that have these numbers of carriers among the cases."""
    rng = np.random.default_rng(seed)
    columns = [
        [*(rng.permutation(CASES) < k), *(rng.permutation(N - CASES) < CARRIERS - k)]
        for k in overlaps
    ]
    return np.array(columns, dtype=np.int8).T


def two_by_two(overlaps):
    return {
        "genotypes": frame(carriers(overlaps), "snp"),
        "traits": frame(np.arange(N)[:, None] < CASES, "case"),
    }


def hypergeometric_depths(overlaps):
    every, centre = np.arange(CARRIERS + 1), CASES * CARRIERS / N
    chances = stats.hypergeom.pmf(every, N, CASES, CARRIERS)
    return -np.log10([chances[abs(every - centre) >= abs(k - centre)].sum() for k in overlaps])


def columns(result, test="pom_aspu"):
    names = ["neglog10p", "log10_se", "bound", "null", "rank_score"]
    return pd.DataFrame({name: result[f"{test}_{name}"].values for name in names})


def assert_resolved(found, depths):
    assert not found["bound"].any()
    assert (found["log10_se"] <= promised_error(found["neglog10p"].to_numpy())).all()
    assert (abs(found["neglog10p"] - depths) < 4 * found["log10_se"] + 0.02).all()


@pytest.mark.parametrize(
    ("options", "nulls"),
    [
        ({"refine": 0}, ["pooled", "pooled-tail", "pooled-tail", "pooled-tail"]),
        ({"refine": 1}, ["pooled", "pooled-tail", "own-tail", "pooled-tail"]),
        ({"no_pooling": True}, ["own", "own-tail", "own-tail", "own-tail"]),
    ],
)
def test_p_values_match_the_hypergeometric_tail(options, nulls):
    overlaps = [35, 48, 54, 60]
    found = columns(daskgwas.scan(**two_by_two(overlaps), **EXACT, **options))
    assert found["null"].tolist() == nulls
    assert_resolved(found, hypergeometric_depths(overlaps))


def test_the_gaussian_null_matches_the_normal_tail():
    study = two_by_two([35, 48, 58])
    found = columns(daskgwas.scan(**study, **EXACT, null="gaussian"))
    z = study["genotypes"].corrwith(study["traits"]["case0"]) * np.sqrt(N - 1)
    assert found["null"].tolist() == ["gaussian", "gaussian-tail", "gaussian-tail"]
    assert_resolved(found, -np.log10(2 * stats.norm.sf(z)))


def test_permuting_within_groups_matches_their_convolved_tail():
    half, first = N // 2, np.arange(N) < N // 2
    place = np.arange(N) % half
    # Each group has 50 cases. One has 60 carriers and the other 20, of whom 38 and 16 are cases.
    genotype = np.where(first, (place >= 12) & (place < 72), (place >= 34) & (place < 54))
    result = daskgwas.scan(
        frame(genotype[:, None], "snp"),
        frame(place[:, None] < 50, "case"),
        covariates=frame(first[:, None], "site"),
        permute_within="site0",
        test="gee-aspu",
        **EXACT,
    )
    chances = np.convolve(*(stats.hypergeom.pmf(np.arange(51), half, 50, k) for k in (60, 20)))
    distances = abs(np.arange(len(chances)) - 80 * 50 / half)
    found = columns(result, "gee_aspu")
    assert found["null"].tolist() == ["own-tail"]
    assert_resolved(found, -np.log10(chances[distances >= distances[54]].sum()))


def test_variants_past_the_floor_are_bounds_in_order_of_strength():
    found = columns(daskgwas.scan(**two_by_two([76, 80, 78, 60]), **EXACT, refine=0))
    assert found["bound"].tolist() == [True, True, True, False]
    assert (found["neglog10p"][:3] == FLOOR).all()
    assert found["rank_score"].argsort().tolist() == [3, 0, 2, 1]


def test_refine_0_with_max_draws_uses_plain_draws_alone():
    found = columns(daskgwas.scan(**two_by_two([35, 60]), **EXACT, refine=0, max_draws=5000))
    assert found["null"].tolist() == ["pooled", "pooled"]
    assert found["bound"].tolist() == [False, True]


def test_only_the_lead_of_a_locus_gets_its_own_tail(tmp_path):
    calls = carriers([56, 56, 54]).T
    # The second variant is the first, less one carrier among the cases.
    calls[1] = calls[0]
    calls[1, calls[0].argmax()] = 0
    bed = write_plink(tmp_path / "calls", [calls], sample_ids(N))
    out = tmp_path / "result"
    result = daskgwas.scan(bed, two_by_two([35])["traits"], out, **EXACT)
    assert columns(result)["null"].tolist() == ["own-tail", "pooled-tail", "own-tail"]
    kept = xr.open_zarr(out, group="nulls/pom_aspu/row_tails", consolidated=False)
    assert set(kept["row"].values) == {0, 2}


@pytest.fixture(scope="module")
def awkward():
    """Dosages with missing calls, a covariate and one strong variant."""
    rng = np.random.default_rng(3)
    dosages = (rng.binomial(2, 0.4, (90, 1100)) + rng.normal(0, 0.1, (90, 1100))).clip(0, 2)
    age = rng.normal(size=(90, 1))
    traits = rng.normal(size=(90, 6)) + age + 1.1 * dosages[:, [1050]] * [1, 1, 0, 0, 0, 0]
    dosages[rng.random(dosages.shape) < 0.02] = np.nan
    return {
        "genotypes": frame(dosages, "snp"),
        "traits": frame(traits, "trait"),
        "covariates": frame(age, "age"),
        "gammas": "2,inf",
    }


@pytest.fixture(scope="module")
def baseline(awkward):
    return columns(daskgwas.scan(**awkward, workers=1))


def test_every_p_value_has_the_promised_precision(baseline):
    assert baseline["null"][1050] == "own-tail" and baseline["neglog10p"][1050] > 6
    assert not baseline["bound"].any()
    assert (baseline["log10_se"] <= promised_error(baseline["neglog10p"].to_numpy())).all()


@pytest.mark.parametrize("test", ["pom-daspu", "pom-aspu-sco", "gee-aspuw", "mdmr"])
def test_other_tests_reach_small_p_values(awkward, test):
    lead = awkward | {"genotypes": awkward["genotypes"][["snp1050"]]}
    if test == "pom-daspu":
        lead |= {"traits": np.tanh(awkward["traits"] / 4), "thresholds": "0,0.2"}
    found = columns(daskgwas.scan(**lead, test=test, refine=0), test.replace("-", "_"))
    assert found["null"][0] == "pooled-tail" and not found["bound"][0]
    assert found["neglog10p"][0] > 5


def test_workers_chunks_and_interruptions_change_nothing(awkward, baseline, tmp_path, monkeypatch):
    made, split = [], tails._split

    def interrupted_once(scan, tail, number, index):
        made.append((tail.kind, tail.number, tail.tasks(scan, number)[index][0][0]))
        if made[-1] == (tails.OWN, 1050, 5) and made.count(made[-1]) == 1:
            raise OSError("The node went away.")
        return split(scan, tail, number, index)

    monkeypatch.setattr(tails, "_split", interrupted_once)
    # The baseline made several runs in each task.
    monkeypatch.setattr(tails, "_TASK_WIDTH", 0)
    options = {"out": tmp_path / "result", "chunk_size": 1024}
    with pytest.raises((OSError, daskgwas.RunError)):
        daskgwas.scan(**awkward, **options, workers=2)
    damaged = next((tmp_path / "result").rglob("*-1050-runs-0-0.npz"))
    damaged.write_bytes(damaged.read_bytes()[:1000])
    resumed = columns(daskgwas.scan(**awkward, **options, workers=2))
    pd.testing.assert_frame_equal(resumed, baseline, check_exact=True)
    repeated = {each for each in made if made.count(each) > 1}
    assert repeated == {(tails.OWN, 1050, 0), (tails.OWN, 1050, 5)}


def test_traits_beyond_the_memory_setting_give_the_same_tail():
    rng = np.random.default_rng(4)
    genotype = rng.binomial(2, 0.4, (1000, 1))
    traits = rng.normal(size=(1000, 280)) + 0.03 * genotype
    study = {"genotypes": frame(genotype, "snp"), "traits": frame(traits, "trait")}
    options = {"gammas": "2", "max_draws": 1000, "no_pooling": True}
    kept, read = (columns(daskgwas.scan(**study, **options, trait_memory=mb)) for mb in (256, 1))
    assert kept["null"][0] == "own-tail"
    pd.testing.assert_frame_equal(read, kept, check_exact=True)
