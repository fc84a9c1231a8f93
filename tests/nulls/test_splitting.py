import itertools

import numpy as np
import pytest
from scipy import stats

from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.nulls.candidates import TIE_TOLERANCE, Panel, candidate_statistics, promised_error
from daskgwas.nulls.schemes.base import draw_statistics
from daskgwas.nulls.schemes.permutation import Permutations
from daskgwas.nulls.splitting.chains import gaussian_nulls, permutation_nulls, reordering_null
from daskgwas.nulls.splitting.level_kernels import next_levels
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.runs import FLOOR, SplitRun, split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, Round, next_round, resolve
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.statistics.power_sums import DEFAULT_POWERS
from tests.nulls.exact_tails import (
    ExactTail,
    binary_traits,
    nested_panels,
    orthogonal_traits,
    standardised,
)


def small_study(n_samples=60, n_traits=24, frequency=0.3):
    """Heavy-tailed, correlated traits and a variant with missing calls, both adjusted."""
    rng = np.random.default_rng(5)
    basis = orthonormal_basis(
        np.column_stack([np.ones(n_samples), rng.normal(size=(n_samples, 2))])
    )
    traits = rng.standard_t(5, (n_samples, n_traits)) + rng.normal(size=(n_samples, 1)) / 2
    residual = np.zeros(n_samples)
    genotypes = rng.binomial(2, frequency, (n_samples - 3, 1)).astype(float)
    residual[3:] = residualise(genotypes, orthonormal_basis(basis[3:]))[:, 0]
    return residual / np.linalg.norm(residual), standardised(residualise(traits, basis)), basis


def runs_of(nulls, targets, count):
    rngs = map(np.random.default_rng, range(count))
    return [run for rng in rngs for run in split_panels(nulls, targets, rng)]


@pytest.mark.parametrize("kind", ["permutation", "pairs", "groups", "gaussian"])
@pytest.mark.parametrize("powers", [DEFAULT_POWERS, (3, 12, np.inf)])
@pytest.mark.parametrize("cuts", [[], [5]])
def test_updated_statistics_match_those_computed_afresh(kind, powers, cuts):
    residual, traits, basis = small_study()
    tiles = [np.ascontiguousarray(tile) for tile in np.split(traits, cuts, axis=1)]
    panels = [Panel(tiles, powers)]
    groups = np.arange(60) % 7 if kind == "groups" else None
    nulls = permutation_nulls(residual, panels, basis, groups)
    (null,) = gaussian_nulls(panels, basis) if kind == "gaussian" else nulls
    rng = np.random.default_rng(0)
    starts = null.draw(50, rng)
    levels = null.statistics(starts).min(axis=0) + 1e-3
    levels[1:] = np.inf
    null.moves.may_pair_alike = lambda stride: kind == "pairs"
    walk = null.chains(starts.copy(), levels, rng).walk(10, 5, 6, rng)

    vectors = residualise(walk.states.T.astype(float), basis).T
    if kind != "gaussian":
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    expected = candidate_statistics(vectors, panels)
    np.testing.assert_allclose(walk.statistics, expected, rtol=1e-3, atol=1e-4)
    assert walk.n_made.all() and (walk.n_made < 50).any()
    assert (walk.statistics[-50:, 0] > levels[0]).all()
    if kind == "groups":
        for group in range(7):
            values = np.sort(walk.states[:, groups == group], axis=1)
            np.testing.assert_allclose(values - np.sort(residual[groups == group]), 0, atol=1e-6)


@pytest.mark.parametrize("stride", [1, 4, 30])
@pytest.mark.parametrize("groups", [None, np.array([0, 1, 0, 1, 1, 2])])
@pytest.mark.parametrize(("cuts", "alike"), [([], True), ([], False), ([1], False)])
def test_swaps_leave_the_arrangements_above_a_level_equally_likely(stride, groups, cuts, alike):
    rng, values = np.random.default_rng(0), np.arange(6) - 2.5
    traits = standardised(rng.normal(size=(6, 2)))
    panel = Panel([np.ascontiguousarray(tile) for tile in np.split(traits, cuts, axis=1)], (2,))
    (null,) = permutation_nulls(values, [panel], orthonormal_basis(np.ones((6, 1))), groups)
    null.moves.may_pair_alike = lambda _: alike
    every = np.unique(null.draw(20_000, rng), axis=0)
    assert len(every) == (720 if groups is None else 12)
    ordered = np.sort(null.statistics(every)[:, 0])
    level = ordered[len(every) // 3 :][:4].mean()
    above = every[null.statistics(every)[:, 0] > level]

    starts = np.repeat(above, 40, axis=0)
    walk = null.chains(starts.copy(), np.array([level]), rng).walk(1, 6, stride, rng)
    reached, counts = np.unique(walk.states, axis=0, return_counts=True)
    np.testing.assert_array_equal(reached, above)
    assert stats.chisquare(counts).pvalue > 1e-3 and (walk.states != starts).any(1).mean() > 0.5


@pytest.mark.parametrize("n_candidates", [1, 5])
def test_levels_are_equally_rare_and_a_quarter_pass_any(n_candidates):
    rng = np.random.default_rng(0)
    draws = np.abs(rng.normal(size=(n_candidates, 800)) + rng.normal(size=800)).astype(np.float32)
    levels, passes = next_levels(draws, np.sort(draws), np.full(n_candidates, -1.0), 0.25)
    above = draws > levels[:, None]
    (count,) = set(above.sum(axis=1))
    assert (passes == above.any(axis=0)).all()
    one_more = (stats.rankdata(-draws, axis=1) <= count + 1).any(axis=0)
    assert passes.mean() <= 0.25 < one_more.mean()


def test_runs_are_light_only_at_the_depths_that_are_asked():
    residual, traits, basis = small_study()
    (null,) = permutation_nulls(residual, [Panel([traits], DEFAULT_POWERS)], basis)
    run = split(null, np.full((1, 9), np.inf), np.random.default_rng(0), 9, light=(3.3, 6))
    masses = np.cumsum(run.weights[::-1])[::-1]
    per_level = [((masses <= top) & (masses > top / 4)).sum() for top in (1e-2, 1e-4, 1e-7)]
    np.testing.assert_allclose(per_level, [1536 * 3 / 4, 576 * 3 / 4, 1536 * 3 / 4], rtol=0.1)


@pytest.mark.parametrize(
    ("frequency", "groups", "families"),
    [(0.3, None, np.arange(9)), (0.06, None, np.arange(9)), (0.3, np.arange(60) % 4, None)],
    ids=["common", "rare", "groups and families"],
)
def test_small_p_values_agree_with_plain_permutation(frequency, groups, families):
    residual, traits, basis = small_study(frequency=frequency)
    panels = [Panel([traits], DEFAULT_POWERS)]
    if families is None:
        parts = [np.ascontiguousarray(part) for part in np.split(traits, 3, axis=1)]
        panels, families = [Panel([part], (1, 2, np.inf)) for part in parts], np.tile([0, 1, 2], 3)
    sampler = Permutations(residual[None].astype(np.float32), basis, groups, key=1)
    draws = draw_statistics(sampler, panels, 0, 500_000)
    # For each candidate, the draw that it puts hundredth.
    observed = draws[np.argpartition(-draws, 100, axis=0)[100]]
    plain = summarise(draws, families).p_values(observed)

    runs = runs_of(permutation_nulls(residual, panels, basis, groups), observed, 24)
    found = combine_runs(runs, families).p_values(observed)

    errors = found.neglog10p - plain.neglog10p
    assert abs(errors.mean()) < 0.05
    assert (np.abs(errors) < 3.5 * np.hypot(found.log10_se, plain.log10_se)).all()
    assert not found.bound.any()


@pytest.mark.parametrize(
    "tail",
    [
        lambda: binary_traits(200, [80], 60, [8, 20]),
        lambda: orthogonal_traits(80, 30, 2, [8, 20]),
        lambda: nested_panels([24, 20, 1], [5, 8, 11]),
    ],
    ids=["hypergeometric", "chi-square", "nested panels"],
)
def test_far_tails_match_exact_answers(tail):
    tail = tail()
    found = [tail.estimate(seed) for seed in range(5)]
    errors = tail.depths - np.array([each.neglog10p for each in found])
    assert (np.abs(np.log10((10**errors).mean(axis=0))) < np.log10(1.5)).all()
    for each in found:
        assert (each.log10_se <= promised_error(each.neglog10p)).all() and not each.bound.any()


def test_no_run_of_a_rare_allele_dies_out_before_its_far_tail():
    tail, rng = binary_traits(1000, [100], 25, [20]), np.random.default_rng(0)
    runs = [split(tail.nulls[0], tail.statistics, rng) for _ in range(8)]
    assert all(run.statistics.max() > 0.999 * tail.statistics.max() for run in runs)


def test_rounding_splits_no_ties_along_the_chains():
    tail = binary_traits(1000, [100], 25, [8, 14])
    found = split(tail.nulls[0], tail.statistics, np.random.default_rng(0)).statistics
    for exact in tail.statistics[:, 0]:
        gaps = np.abs(found / exact - 1)
        assert gaps[gaps < 1e-3].max() < TIE_TOLERANCE


def test_any_statistic_of_an_order_has_its_enumerated_tail():
    weights = np.arange(8.0)

    def statistics(orders):
        return (weights[orders] @ weights)[:, None]

    everything = statistics(np.array(list(itertools.permutations(range(8)))))
    observed = np.array([[130.0], [137.0], [138.0]])
    depths = -np.log10((observed <= everything.T).mean(axis=1))
    found = ExactTail([reordering_null(statistics, 8)], observed, depths).estimate(0)
    np.testing.assert_allclose(found.neglog10p, depths, atol=0.1)


def test_a_rare_allele_is_a_bound_where_its_arrangements_run_out():
    tail = binary_traits(100, [10], 4, [30])
    observed = tail.statistics * [[1.0], [1.5]]
    found = ExactTail(tail.nulls, observed, tail.depths).estimate(0)
    assert found.bound.all()
    np.testing.assert_allclose(found.neglog10p, tail.depths[0], atol=0.15)


def test_past_the_floor_is_a_bound():
    found = orthogonal_traits(80, 3, 2, [25, 40, 90]).estimate(0)
    assert found.bound.tolist() == [False, True, True]
    assert found.neglog10p[1:].tolist() == [FLOOR, FLOOR]


@pytest.mark.parametrize("n_panels", [1, 2])
def test_a_statistic_that_no_permutation_changes_has_p_of_1(n_panels):
    residual, traits, basis = small_study()
    panels = [Panel([traits], (2,)), Panel([traits], (1,))][:n_panels]
    nulls = permutation_nulls(residual, panels, basis, groups=np.arange(60))
    observed = candidate_statistics(residual[None], panels)
    curve = resolve(lambda run: split_panels(nulls, observed, np.random.default_rng(run)), observed)
    assert curve.p_values(observed).neglog10p[0] == 0


def test_runs_that_disagree_ask_for_more_and_give_only_a_bound():
    tail = orthogonal_traits(80, 3, 2, [6])
    runs = runs_of(tail.nulls, tail.statistics * 1.3, FIRST_RUNS)
    first = Round(np.array([FIRST_RUNS]), tail.statistics[0])
    assert next_round(combine_runs(runs), first, tail.statistics, crowded=False) is None

    runs[0] = SplitRun(runs[0].statistics * 1.2, runs[0].weights)
    curve = combine_runs(runs)
    found = curve.p_values(tail.statistics)
    assert next_round(curve, first, tail.statistics, crowded=False).n_runs > FIRST_RUNS
    assert found.bound[0] and found.neglog10p[0] < curve.estimates(tail.statistics).neglog10p[0]


def test_panels_may_have_different_numbers_of_runs():
    tail = nested_panels([24, 20, 6, 1], [6, 6, 6, 6])
    runs = runs_of(tail.nulls, tail.statistics, FIRST_RUNS)
    before = combine_runs(runs, tail.families).p_values(tail.statistics)
    for rng in np.random.default_rng(0).spawn(40):
        runs += split_panels(tail.nulls, tail.statistics, rng, chosen=[2], depth=6.5)
    after = combine_runs(runs, tail.families).p_values(tail.statistics)
    assert (abs(after.neglog10p - tail.depths) < 3.5 * after.log10_se).all()
    assert after.log10_se[2] < 0.7 * before.log10_se[2]


def test_a_panel_without_a_strong_statistic_climbs_as_far_as_the_others():
    tail = nested_panels([24, 1], [15])
    strong, weak = split_panels(tail.nulls, tail.statistics, np.random.default_rng(0))
    assert weak.weights.min() < 4 * strong.weights.min() < 1e-15
    for run in (strong, weak):
        np.testing.assert_allclose([run.weights.sum(), run.joint_weights.sum()], 1)
