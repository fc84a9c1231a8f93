from collections import Counter
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import stats

from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.nulls.candidates import TIE_TOLERANCE, promised_error
from daskgwas.nulls.sets.chains import moving_null
from daskgwas.nulls.sets.draws import PARTS, SetDraws, SetNull, crossing
from daskgwas.nulls.sets.exceedances import Exceedances, sequential_p_value
from daskgwas.nulls.splitting.runs import split
from daskgwas.nulls.splitting.tail_rounds import resolve
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.statistics.set_powers import SET_POWERS


def study(n_samples, n_variants, n_traits, effect=0.0, seed=0, powers=SET_POWERS, **settings):
    rng = np.random.default_rng(seed)
    basis = orthonormal_basis(np.column_stack([np.ones(n_samples), rng.normal(size=n_samples)]))
    genotypes = rng.normal(size=(n_samples, n_variants)) + rng.normal(size=(n_samples, 1))
    traits = rng.normal(size=(n_samples, n_traits)) + effect * genotypes.mean(axis=1)[:, None]
    traits, vectors = residualise(traits, basis), residualise(genotypes, basis).T
    norms = np.linalg.norm(vectors, axis=1)
    null = SetNull.of_traits(traits, basis, powers, **settings)
    return SetDraws(null, vectors / norms[:, None], norms), vectors, traits, basis


def plain_statistics(vectors, traits, basis, powers):
    projected = residualise(vectors.T, basis).T
    lengths = np.linalg.norm(vectors, axis=1)
    scores = projected @ traits * (lengths / np.linalg.norm(projected, axis=1))[:, None]
    scores /= lengths.max() * traits.std(axis=0).max()

    def norm(values, power):
        if np.isinf(power):
            return np.abs(values).max(axis=0)
        total = (values**power).sum(axis=0)
        return np.sign(total) * np.abs(total) ** (1 / power)

    pairs = [(a, b) for a in powers for b in (powers if traits.shape[1] > 1 else [1.0])]
    return [abs(norm(norm(scores, a) / len(vectors) ** (1 / a), b)) for a, b in pairs]


def crossed_orders(draws, rng, n_batches, side):
    """Return (batches, draws, samples)."""
    shuffle_of_place = np.repeat(crossing(side).T, np.diff(draws.null.part_starts), axis=1)
    return draws.orders(rng, n_batches, side)[:, shuffle_of_place, np.arange(len(draws.rows))]


@pytest.mark.parametrize("powers", [SET_POWERS, (2.0, np.inf), (3.0, 6.0, np.inf)])
@pytest.mark.parametrize("shape", [(21, 1, 1), (21, 5, 3), (21, 7, 200), (21, 40, 2), (600, 8, 33)])
def test_crossed_parts_equal_whole_permutations(powers, shape):
    draws, vectors, traits, basis = study(*shape, powers=powers)
    found, places = draws.draw(np.random.default_rng(1), 2, 5), draws.null.order
    orders = np.vstack(crossed_orders(draws, np.random.default_rng(1), 2, 5))
    for statistics, order in zip(found[::7], orders[::7], strict=True):
        assert sorted(order) == list(range(shape[0]))
        expected = plain_statistics(
            vectors[:, places[order]], traits[places], basis[places], powers
        )
        np.testing.assert_allclose(statistics, expected, rtol=2e-4, atol=2e-5)
    expected = plain_statistics(vectors, traits, basis, powers)
    np.testing.assert_allclose(draws.observed, expected, rtol=2e-4, atol=2e-5)


@pytest.mark.parametrize("side", range(3, 32, 2))
def test_no_two_draws_share_more_than_one_shuffle(side):
    for first, second in combinations(crossing(side), 2):
        assert len(set(zip(first, second, strict=True))) == side**2


def test_each_crossed_draw_is_uniform_within_the_groups():
    draws = study(7, 2, 2, groups=np.array([1, 0, 1, 0, 1, 1, 2]))[0]
    crossed = crossed_orders(draws, np.random.default_rng(2), 20_000, 3)[:, 5]
    in_order = draws.null.groups
    allowed = [o for o in permutations(range(7)) if (in_order[list(o)] == in_order).all()]
    counts = Counter(map(tuple, crossed.tolist()))
    assert set(counts) == set(allowed)
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_parts_cut_only_large_groups():
    null = study(40, 2, 2, groups=np.repeat([0, 1, 2, 3, 4], [8, 4, 16, 7, 5]))[0].null
    assert null.part_starts.tolist() == [0, 8, 20, 28, 40] and len(null.part_starts) == PARTS + 1


def test_forgetting_low_draws_leaves_the_p_value_as_it_was():
    draws = study(60, 6, 5, effect=0.08)[0]
    rounds = [draws.draw(np.random.default_rng(seed), 130, 7) for seed in range(4)]
    tally = Exceedances(draws.observed, 60)
    for statistics in rounds:
        tally.add(statistics, 7)
        found = tally.p_value().found
    table = summarise(np.vstack(rounds), np.zeros(25, dtype=int))
    expected = table.p_values(draws.observed[None])
    assert 1 < expected.neglog10p[0] < 3
    np.testing.assert_allclose(found.neglog10p, expected.neglog10p, atol=1e-3)


@pytest.mark.parametrize(("effect", "most_draws"), [(0.0, 10_000), (0.08, 200_000)])
def test_draws_stop_early_and_their_error_is_the_stated_one(effect, most_draws):
    draws = study(60, 6, 5, effect)[0]
    results = [sequential_p_value(draws, np.random.default_rng(s), 1, 10**6) for s in range(25)]
    depths = np.array([result.found.neglog10p[0] for result in results])
    errors = np.array([result.found.log10_se[0] for result in results])
    assert (errors <= promised_error(depths)).all()
    assert 0.4 < depths.std() / errors.mean() < 1.4
    assert np.median([result.n_draws for result in results]) < most_draws


@pytest.mark.parametrize("columns", [[0], [0, 0, 0], [0, 1, 2, 3, 4, 5], [0, 1, 1, 1, 2]])
@pytest.mark.parametrize("tail", [0.2, 0.02])
def test_the_error_is_the_spread_however_the_candidates_overlap(columns, tail):
    rng, found = np.random.default_rng(0), []
    observed = np.where(np.equal(columns, 0), 1 - tail, 0.1).astype(np.float32)
    for _ in range(400):
        tally = Exceedances(observed, 60)
        tally.add(rng.random((1000, 6), dtype=np.float32)[:, columns], 1)
        p_value = tally.p_value().found
        found.append((p_value.neglog10p[0], p_value.log10_se[0]))
    depths, errors = np.transpose(found)
    exact = 1 - (1 - tail) ** len(set(columns))
    assert 10 ** -depths.mean() == pytest.approx(exact, rel=0.06)
    assert 0.88 < depths.std() / np.sqrt(np.square(errors).mean()) < 1.12


@pytest.mark.parametrize("side", [5, 15])
def test_the_error_of_one_carrier_allows_for_its_few_places(side):
    """Only the carrier's part matters, so a batch is worth fewer draws than its side."""
    rng, basis = np.random.default_rng(4), orthonormal_basis(np.ones((60, 1)))
    trait = residualise(np.linspace(-1, 1, 60)[:, None], basis)
    vector = residualise(np.eye(60)[:, [8]], basis).T
    norm = np.linalg.norm(vector, axis=1)
    draws, found = SetDraws(SetNull.of_traits(trait, basis, (2.0,)), vector / norm, norm), []
    for _ in range(200):
        tally = Exceedances(draws.observed, 60)
        tally.add(draws.draw(rng, 20, side), side)
        p_value = tally.p_value().found
        found.append((p_value.neglog10p[0] + np.log10(18 / 60), p_value.log10_se[0]))
    misses, errors = np.square(found).mean(axis=0)
    assert 0.8 < (misses / errors) ** 0.5 < 1.15


def test_rounding_splits_no_ties_among_many_people():
    basis = orthonormal_basis(np.ones((20_000, 1)))
    cases, carrier = (residualise(1.0 * (np.arange(20_000)[:, None] < k), basis) for k in (6000, 1))
    norm = np.linalg.norm(carrier, axis=0)
    draws = SetDraws(SetNull.of_traits(cases, basis, (2.0,)), carrier.T / norm, norm)
    ratios = draws.draw(np.random.default_rng(0), 8, 5)[:, 0] / draws.observed[0]
    ties = ratios[ratios > 0.9]
    assert len(ties) > 10 and np.abs(ties - 1).max() < TIE_TOLERANCE


@pytest.mark.parametrize(("fewest", "most"), [(1, 10**6), (5000, 10**6), (777, 777), (1, 50)])
def test_the_limits_on_draws_hold(fewest, most):
    draws = study(60, 6, 5)[0]
    assert (
        fewest <= sequential_p_value(draws, np.random.default_rng(0), fewest, most).n_draws <= most
    )


def test_a_set_past_the_draws_is_a_bound_and_can_give_up():
    draws = study(60, 6, 5, effect=2)[0]
    result = sequential_p_value(draws, np.random.default_rng(0), 1000, 200_000, give_up=True)
    assert result.found.bound[0] and result.shortfall > 1 and result.n_draws < 100_000


@pytest.mark.parametrize("powers", [SET_POWERS, (1.0, 3.0, np.inf)])
def test_chains_keep_the_statistics_of_their_states(powers):
    groups = np.arange(40) % 3
    draws, rng = study(40, 7, 200, powers=powers, groups=groups)[0], np.random.default_rng(3)
    null = moving_null(draws)
    starts = null.draw(64, rng)
    levels = np.quantile(null.statistics(starts), 0.95, axis=0)
    chains = null.chains(starts.copy(), levels, rng)
    walk = chains.walk(4, 5, 8, rng)
    accepted = walk.n_made.mean() / 20
    assert 0.05 < accepted < 0.95
    assert (draws.null.groups[walk.states] == draws.null.groups).all()
    np.testing.assert_allclose(walk.statistics, draws.statistics(walk.states), 1e-3, 1e-4)
    moved = (walk.states != np.tile(starts, (4, 1))).any(axis=1)
    assert (walk.statistics[moved] > levels).any(axis=1).all()


def test_splitting_agrees_with_plain_draws():
    draws = study(60, 6, 5, effect=0.14)[0]
    plain = sequential_p_value(draws, np.random.default_rng(0), 1000, 2 * 10**6).found
    observed, null = draws.observed[None], moving_null(draws)
    curve = resolve(lambda run: [split(null, observed, np.random.default_rng(run))], observed)
    tail = curve.p_values(observed)
    assert plain.neglog10p[0] > 2.5 and not (plain.bound[0] or tail.bound[0])
    assert abs(tail.neglog10p - plain.neglog10p) < 3 * np.hypot(tail.log10_se, plain.log10_se)
