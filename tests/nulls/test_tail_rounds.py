from dataclasses import replace

import numpy as np
import pytest

from daskgwas.nulls.candidates import TIE_TOLERANCE, promised_error
from daskgwas.nulls.splitting.curve_joins import spliced
from daskgwas.nulls.splitting.curve_kernels import scatter_depths, tail_sums, tails_by_run
from daskgwas.nulls.splitting.runs import SplitRun
from daskgwas.nulls.splitting.tail_curve import depths_at, refer
from daskgwas.nulls.splitting.tail_estimate import combine_runs, complete_runs
from daskgwas.nulls.splitting.tail_rounds import Round, next_round

DEPTHS = np.arange(0, 22, 0.002)


def runs_with_spread(n_runs, spread):
    """Runs of a statistic that is its own -log10 p, each off by ± `spread` of that depth."""
    weights = -np.diff(10**-DEPTHS, append=0)
    return [
        SplitRun((DEPTHS + (-1) ** index * spread(DEPTHS))[:, None].astype(np.float32), weights)
        for index in range(n_runs)
    ]


def settle(spread, targets, crowded):
    """Return the rounds, and the curve after them."""
    rounds = [Round(np.array([8]), targets.max(axis=0))]
    curve = combine_runs(runs_with_spread(8, spread))
    while planned := next_round(curve, rounds[-1], targets, crowded):
        near = combine_runs(runs_with_spread(planned.n_runs[0], spread))
        rounds, curve = [*rounds, planned], spliced(near, curve, planned.reach, planned.depth)
    return rounds, curve


def test_runs_that_agree_need_one_round():
    targets = np.array([[2.0], [7.0], [15.0]])
    rounds, curve = settle(lambda depths: 0.001 * depths, targets, crowded=True)
    assert len(rounds) == 1
    np.testing.assert_allclose(curve.p_values(targets).neglog10p, [2, 7, 15], atol=0.01)


def test_more_runs_climb_only_as_far_as_precision_is_lacking():
    def spread(depths):
        return np.minimum(0.08 * depths, 0.2)

    strongest = np.array([[15.0]])
    assert len(settle(spread, strongest, crowded=False)[0]) == 1

    rounds, curve = settle(spread, strongest, crowded=True)
    assert len(rounds) > 1 and 3 < rounds[1].reach[0] < 3.5
    found = curve.p_values(np.arange(1, 15, 0.01)[:, None])
    assert not found.bound.any()
    assert (found.log10_se <= promised_error(found.neglog10p)).all()


def test_a_vague_far_target_gets_more_far_runs():
    targets = np.array([[7.5]])
    rounds, curve = settle(lambda depths: 0.08 * depths, targets, crowded=False)
    assert len(rounds) > 1 and rounds[-1].covers(targets)[0]
    assert curve.p_values(targets).log10_se[0] <= 0.15


@pytest.mark.parametrize("scale", [0.97, 1.03])
def test_a_spliced_curve_is_the_near_one_up_to_its_reach_and_then_the_far_one(scale):
    far = combine_runs(runs_with_spread(8, lambda depths: 0.02 * depths))
    runs = runs_with_spread(20, lambda depths: 0.01 * depths)
    near = combine_runs([SplitRun(r.statistics[:4000] * scale, r.weights[:4000]) for r in runs])
    curve = spliced(near, far, np.array([5.0]), 5 / scale)
    for part, statistics in (near, np.linspace(0.1, 5, 99)), (far, np.linspace(5.4, 20, 99)):
        found, expected = curve.estimates(statistics[:, None]), part.estimates(statistics[:, None])
        np.testing.assert_allclose(found.neglog10p, expected.neglog10p, atol=0.003)
        np.testing.assert_allclose(found.log10_se, expected.log10_se)
    assert (np.diff(curve.estimates(np.arange(4, 6, 0.001)[:, None]).neglog10p) >= 0).all()


def test_a_stronger_statistic_never_gets_a_weaker_bound():
    curve = combine_runs(runs_with_spread(8, lambda depths: 0.01 * depths**2)[1:])
    found = curve.p_values(np.arange(1, 20, 0.05)[:, None])
    assert found.bound.any() and not found.bound.all()
    assert (np.diff(found.neglog10p) > -0.02).all()


def panel(first, spread, every):
    """Runs of one of two panels whose statistics are equal. Some draws are measured on both."""
    joint = np.column_stack([DEPTHS[::every]] * 2), -np.diff(10 ** -DEPTHS[::every], append=0)
    runs = runs_with_spread(8, lambda depths: spread * depths)
    return [
        replace(r, first=first, joint_statistics=joint[0], joint_weights=joint[1]) for r in runs
    ]


def test_only_the_panel_that_lacks_precision_gets_more_runs():
    def following(spread, every):
        curve = combine_runs(panel(0, 0.001, every) + panel(1, spread, every), np.array([0, 0]))
        targets = np.array([[2.9, 0], [0, 2.9]])
        return next_round(curve, Round(np.array([8, 8]), targets.max(axis=0)), targets, False)

    assert following(0.001, every=5) is None
    assert (following(0.08, every=5).n_runs > 8).tolist() == [False, True]
    # Too few draws to tell the overlap take more runs of both.
    assert (following(0.001, every=200).n_runs > 8).all()


def test_runs_of_one_panel_replace_that_panel_alone_and_only_it_gets_more():
    base = combine_runs(panel(0, 0.08, 5) + panel(1, 0.001, 5), np.array([0, 0]))
    doubled = [replace(run, statistics=2 * run.statistics) for run in panel(1, 0.08, 5)]
    curve, targets = complete_runs(doubled, base), np.array([[2.9, 0], [0, 5.8]])
    found, expected = curve.estimates(targets), base.estimates(np.array([[2.9, 0]] * 2))
    np.testing.assert_allclose(found.neglog10p, expected.neglog10p, atol=1e-5)
    np.testing.assert_allclose(found.log10_se, expected.log10_se, atol=1e-5)
    following = next_round(curve, Round(np.array([0, 8]), targets.max(axis=0)), targets, True)
    assert following.n_runs[0] == 0 and following.n_runs[1] > 8


def test_runs_that_can_never_agree_are_few_and_short():
    """Gross outliers can give one of a stratum's variants a tail that outweighs all the others."""
    target = np.array([[4.0]])

    def following(n_runs):
        runs = runs_with_spread(n_runs, lambda depths: 0 * depths)
        runs[0] = SplitRun(runs[0].statistics * 3, runs[0].weights)
        curve = combine_runs(runs)
        assert curve.p_values(target).bound[0]
        return next_round(curve, Round(np.array([n_runs]), target[0]), target, crowded=False)

    assert following(8).n_runs[0] == 20 and following(8).floor < 5
    assert following(20) is None


@pytest.mark.parametrize("families", [np.arange(4), np.array([0, 0, 1, 0])])
@pytest.mark.parametrize("decimals", [1, 6])
def test_the_compiled_curve_agrees_with_plain_sums_and_interpolation(families, decimals):
    rng = np.random.default_rng(0)
    draws = np.abs(rng.normal(size=(5, 900, 4)) + rng.normal(size=(5, 900, 1))).round(decimals)
    draws, weights = draws.astype(np.float32), rng.dirichlet(np.ones(900), 5)
    curve = combine_runs(list(map(SplitRun, draws, weights)), families)

    for candidate, step in [(0, 30), (3, 150)]:
        beyond = draws[..., candidate] >= curve.quantiles[candidate, step] * (1 - TIE_TOLERANCE)
        above = draws[..., candidate] > curve.quantiles[candidate, step]
        assert weights[above].sum() / 5 < 10 ** (-step / 100) <= weights[beyond].sum() / 5
    order = np.argsort(draws[..., 0].ravel())
    own, runs = weights.ravel()[order], np.repeat(np.arange(5), 900)
    tails, variances = tail_sums(own)
    np.testing.assert_allclose(tails, own[::-1].cumsum()[::-1])
    np.testing.assert_allclose(variances[1:], np.cumsum((own / tails) ** 2)[:-1])
    firsts = np.array([0, 7, 7, 4000])
    by_run = [np.bincount(runs[order[first:]], own[first:]) for first in firsts]
    np.testing.assert_allclose(tails_by_run(firsts, own, runs[order], 5), by_run)

    observed = np.abs(rng.normal(0, 2.5, (300, 4))).round(decimals)
    lowered = observed.T * (1 - TIE_TOLERANCE)
    candidates = np.array(list(map(depths_at, lowered, curve.quantiles)))
    nulls = enumerate(curve.family_quantiles)
    by_family = np.array([refer(candidates[families == f].max(axis=0), null) for f, null in nulls])
    found = curve.estimates(observed)
    np.testing.assert_allclose(found.candidates, candidates.T)
    np.testing.assert_allclose(found.neglog10p, refer(by_family.max(axis=0), curve.union))
    assert (families[found.winner] == by_family.argmax(axis=0)).all()
    ends = np.where(np.isfinite(curve.quantiles), curve.quantiles, 0).max(axis=1)
    assert (found.bound == (ends < lowered.T).any(axis=1)).all() and found.bound.any()
    scattered, order = np.empty(300, np.float32), np.argsort(observed[:, 0])
    scatter_depths(observed[order, 0], order, curve.quantiles[0], scattered)
    np.testing.assert_allclose(scattered, candidates[0], rtol=1e-6)
