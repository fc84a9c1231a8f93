"""Tail curves that neighbouring strata share."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import daskgwas
from daskgwas.nulls.candidates import PValues, promised_error
from daskgwas.nulls.splitting.neighbours import (
    Between,
    anchor_pairs,
    interpolated,
    place_between,
    resolves,
    shape_of,
)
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


def test_anchors_that_disagree_too_much_give_the_weaker_as_a_bound():
    def found(*depths):
        depths = np.array(depths, float)
        return PValues(
            depths, np.full(2, 0.06), np.zeros(2, bool), depths[:, None], np.zeros(2, int)
        )

    mixed = interpolated(found(7, 7), found(6.4, 3.5), Between(0, 3, 0.25, 0.25))
    np.testing.assert_allclose(mixed.neglog10p, [6.85, 3.5])
    assert mixed.bound.tolist() == [False, True]
    assert resolves(mixed[:1]) and not resolves(mixed)

    doubtful = interpolated(found(7, 7), found(6.5, 7.5), Between(0, 9, 0.3, 0.5))
    np.testing.assert_allclose(doubtful.neglog10p, [6.75, 7.15])
    assert (doubtful.log10_se > 0.1).all() and resolves(doubtful)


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
