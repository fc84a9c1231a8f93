"""Tail curves that neighbouring strata share."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import daskgwas
from daskgwas.nulls.candidates import promised_error
from daskgwas.nulls.splitting.neighbours import (
    Between,
    anchor_pairs,
    interpolated,
    lacking_panels,
    place_between,
    shape_of,
)
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.nulls.splitting.tail_curve import DEPTH_TOLERANCE, STEP, TailCurve
from daskgwas.pipelines.scan import stratum_tails
from daskgwas.pipelines.scan.tails import tail_stages
from tests.pipelines.test_refine import EXACT, columns, frame


@pytest.mark.parametrize(
    ("strata", "pairs"),
    [
        ([4, 5], {}),
        ([0, 1, 2, 3, 4, 5], {1: (0, 3), 2: (0, 3), 4: (3, 5)}),
        ([0, 2, 3, 9, 10, 12, 20], {2: (0, 3), 10: (9, 12)}),
    ],
)
def test_anchors_enclose_their_strata_closely(strata, pairs):
    assert anchor_pairs(strata, 3, 1000) == pairs


@pytest.mark.parametrize(
    ("n_samples", "anchors"), [(134, [1, 10, 13, 16, 19]), (5000, [1, 10, 19])]
)
def test_anchors_are_far_apart_only_where_carriers_are_many(n_samples, anchors):
    strata = range(1, 20)
    assert sorted(strata - anchor_pairs(strata, 9, n_samples).keys()) == anchors


def straight_curve(slopes, end=20.0, error=0.02, overlap=0.0):
    """Each candidate is a panel, whose -log10 p is its statistic times its slope."""
    steps, each = np.arange(0, end, STEP), np.arange(len(slopes))
    quantiles = (steps / np.array(slopes)[:, None]).astype(np.float32)
    errors, overlaps = np.full_like(quantiles, error), np.full_like(quantiles, overlap)
    return TailCurve(quantiles, errors, each, np.tile(steps, (len(each), 1)), steps, each, overlaps)


def test_an_interpolated_curve_mixes_its_anchors_and_doubts_their_disagreement():
    low, high = straight_curve([1, 1, 1], error=0.06), straight_curve([0.9, 0.5, 1.1], error=0.06)
    mixed = interpolated(low, high, Between(0, 3, 0.25, 0.25)).estimates(7 * np.eye(3))
    np.testing.assert_allclose(mixed.candidates.diagonal(), [6.825, 6.125, 7.175], atol=0.001)
    sampling = 0.06 * np.hypot(0.75, 0.25)
    expected = np.hypot(sampling, 0.05 * np.array([0.7, 3.5, 0.7]))
    np.testing.assert_allclose(mixed.log10_se, expected, atol=0.001)

    doubtful = interpolated(low, high, Between(0, 9, 0.3, 0.5)).estimates(7 * np.eye(3))
    np.testing.assert_allclose(doubtful.candidates.diagonal(), [6.65, 5.25, 7.21], atol=0.001)
    assert (doubtful.log10_se > 0.14).all()


def test_an_interpolated_curve_keeps_the_ties_of_its_anchors():
    curve = straight_curve([1])
    curve.quantiles[:] = np.floor(curve.quantiles + 1e-4)
    tied = np.arange(1.0, 9)[:, None]
    found = interpolated(curve, curve, Between(0, 3, 0.4, 0.4)).estimates(tied)
    np.testing.assert_allclose(found.neglog10p, curve.estimates(tied).neglog10p, atol=STEP)


def test_past_one_anchor_there_is_only_a_bound_and_past_both_the_floor():
    place = Between(0, 3, 0.5, 0.5)
    short = interpolated(straight_curve([1]), straight_curve([1], end=8), place)
    assert short.p_values(np.array([[7.5], [9]])).bound.tolist() == [False, True]
    full = interpolated(straight_curve([1], end=33), straight_curve([0.8], end=33), place)
    found = full.p_values(np.array([[39.0], [80]]))
    assert found.bound.all() and (found.neglog10p == FLOOR).all()


def test_the_minima_go_on_where_only_one_anchor_is_that_deep():
    low, high = straight_curve([1], end=14), straight_curve([0.5], end=7)
    found = interpolated(low, high, Between(0, 9, 0.1, 0.1)).estimates(np.array([[12.0]]))
    assert found.neglog10p == pytest.approx(11.4 - 2 * DEPTH_TOLERANCE, abs=0.001)


def test_only_the_panels_that_cannot_be_shared_are_lacking():
    def lacking(slopes, own=(1, 1, 1), overlap=0.0):
        ends = (
            straight_curve(np.array(slopes, float) ** side, overlap=overlap) for side in (-1, 1)
        )
        curve, known = interpolated(*ends, Between(0, 9, 0.5, 0.5)), np.eye(3)
        return lacking_panels(curve, 2.5 * known, known, straight_curve(own).p_values(known))

    assert lacking([1, 1.05, 1]) == set()
    assert lacking([1, 1.3, 1]) == {1}
    assert lacking([1, 1, 1], own=[1, 1, 1.2]) == {2}
    assert lacking([1, 1.3, 1], overlap=0.06) == {0, 1, 2}


def test_skewness_places_a_stratum_elsewhere_only_between_distant_anchors():
    # Two-level residuals, whose kurtosis is one more than their squared skewness.
    def shape(carriers):
        residual = (np.arange(1000) < carriers) - carriers / 1000
        return shape_of(residual[None] / np.linalg.norm(residual))

    shapes = dict(enumerate(map(shape, [500, 400, 200, 190, 180])))
    np.testing.assert_allclose(shapes[2], [3.25, np.log(3.25) + 1.5])
    wide, narrow = place_between(shapes, 1, 0, 2), place_between(shapes, 3, 2, 4)
    assert wide.share == pytest.approx((1 / 6) / 2.25) and wide.skewed_share > 0.2
    assert narrow[2:] == pytest.approx((0.5, 0.5), abs=0.05)


N, CASES = 600, 200
CARRIERS, OVERLAPS = np.array([[140, 128, 112, 98], [78, 72, 65, 58]])
PEOPLE = np.arange(N)[:, None]
CALLS = frame((PEOPLE < OVERLAPS) | (PEOPLE >= N - (CARRIERS - OVERLAPS)), "snp")


def shared_scan(traits, out):
    """Return the four strata's p-values, and which of them took the anchors' curves."""
    found = columns(daskgwas.scan(CALLS, traits, out, **EXACT, refine=0, min_draws=10_000))
    assert not found["bound"].any()
    assert (found["log10_se"] <= promised_error(found["neglog10p"].to_numpy())).all()
    kept = xr.open_zarr(out, group="nulls/pom_aspu", consolidated=False)
    return found, np.isfinite(kept["tail_share"].values).tolist()


def test_strata_between_anchors_agree_with_their_own_tails(tmp_path):
    noise = np.random.default_rng(0).exponential(0.4, (N, 2))
    traits = frame((PEOPLE < CASES) + noise, "trait")
    found, shared = shared_scan(traits, tmp_path / "r")
    own = columns(daskgwas.scan(CALLS, traits, **EXACT, no_pooling=True))
    assert shared == [False, True, True, False] and own["neglog10p"].min() > 5
    errors = np.hypot(found["log10_se"], own["log10_se"])
    assert (np.abs(found["neglog10p"] - own["neglog10p"]) < 3.5 * errors).all()


def test_a_discrete_null_is_not_shared(tmp_path):
    found, shared = shared_scan(frame(PEOPLE < CASES, "case"), tmp_path / "r")
    centre = CARRIERS * CASES / N
    extreme = np.abs(PEOPLE - centre) >= np.abs(OVERLAPS - centre) - 1e-9
    exact = -np.log10((stats.hypergeom.pmf(PEOPLE, N, CASES, CARRIERS) * extreme).sum(axis=0))
    assert not any(shared)
    assert (np.abs(found["neglog10p"] - exact) < 4 * found["log10_se"] + 0.02).all()


def test_later_anchors_split_only_the_skewed_panel_and_agree_with_own_tails(monkeypatch):
    # Few people pass the threshold, and most of them carry the alleles.
    rng, counts = np.random.default_rng(0), np.array([270, 200, 160, 130, 105, 85])
    edges = np.tanh(rng.normal(0, 0.1, (N, 3)))
    edges[:25, 0] = rng.uniform(0.5, 0.9, 25)
    overlaps = np.round(counts / 24 + 3.8 * np.sqrt(counts / 24 * (1 - counts / N)))
    calls = frame((overlaps > PEOPLE) | (N - (counts - overlaps) <= PEOPLE), "snp")
    options = EXACT | {"test": "pom-daspu", "thresholds": [0, 0.45], "gammas": [1, 2]}
    traits, tails = frame(edges, "edge"), []

    def recorded(scan, tail, needs):
        tails.append(tail)
        return tail_stages(scan, tail, needs)

    monkeypatch.setattr(stratum_tails, "tail_stages", recorded)
    found = columns(daskgwas.scan(calls, traits, **options, refine=0, min_draws=3000), "pom_daspu")
    own = columns(daskgwas.scan(calls, traits, **options, no_pooling=True), "pom_daspu")
    first, later = ({tail.ends[0] for tail in some} for some in (tails[:2], tails[2:]))
    assert first == {(8, 8)} and later == {(0, 8)}
    assert (found["null"][found["neglog10p"] > 3] == "pooled-tail").all()
    assert not found["bound"].any()
    errors = np.hypot(found["log10_se"], own["log10_se"])
    assert (np.abs(found["neglog10p"] - own["neglog10p"]) < 3.5 * errors).all()


def test_variants_of_one_kurtosis_but_another_skewness_keep_their_own_tails():
    # Allele frequencies of 0.5 and 0.16 both give residuals a kurtosis of about 2.
    rng = np.random.default_rng(0)
    trait = (np.arange(N) < 30) + rng.normal(0, 0.05, N)
    calls = np.zeros((N, 2))
    for column, (cases, others) in enumerate(
        [([0, 9, 21], [150, 291, 129]), ([7, 20, 3], [416, 142, 12])]
    ):
        calls[:, column] = np.concatenate([np.repeat([0, 1, 2], each) for each in (cases, others)])
    study = frame(calls, "snp"), frame(trait[:, None], "trait")
    found = columns(daskgwas.scan(*study, **EXACT, refine=0))
    own = columns(daskgwas.scan(*study, **EXACT, no_pooling=True))
    errors = np.hypot(found["log10_se"], own["log10_se"])
    assert own["neglog10p"].min() > 6
    assert (np.abs(found["neglog10p"] - own["neglog10p"]) < 3.5 * errors).all()
