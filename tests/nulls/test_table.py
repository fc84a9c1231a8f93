import numpy as np
import pytest
from scipy.stats import rankdata

from daskgwas.nulls.candidates import TIE_TOLERANCE
from daskgwas.nulls.tables.null_table import summarise

FLAT = np.arange(6)
NESTED = np.array([0, 0, 0, 1, 1, 2])


def statistics(rng, n_rows):
    return np.abs(rng.normal(size=(n_rows, 6)) + rng.normal(size=(n_rows, 1))).astype(np.float32)


def ranked_together(observed, draws, families):
    ranks = rankdata(-np.vstack([observed, draws]), method="max", axis=0)
    by_family = [rankdata(ranks[:, families == f].min(axis=1), "max") for f in set(families)]
    smallest = np.min(by_family, axis=0)
    return (smallest <= smallest[0]).mean()


@pytest.mark.parametrize("families", [FLAT, NESTED])
def test_the_compact_table_agrees_with_ranking_among_all_draws(families):
    rng = np.random.default_rng(0)
    draws, observed = statistics(rng, 20_000), statistics(rng, 25)
    expected = [ranked_together(row, draws, families) for row in observed]
    found = 10 ** -summarise(draws, families).p_values(observed).neglog10p
    np.testing.assert_allclose(found, expected, rtol=0.003, atol=6 / len(draws))


@pytest.mark.parametrize("families", [FLAT, NESTED])
@pytest.mark.parametrize("n_draws", [1, 50, 3000])
def test_the_compiled_look_up_agrees_with_plain_interpolation(families, n_draws):
    rng = np.random.default_rng(5)
    table, observed = summarise(statistics(rng, n_draws), families), 1.3 * statistics(rng, 200)
    found, ranks = table.p_values(observed), np.append(0, table.ranks)

    def count(value, descending):
        reached = (descending >= value).sum()
        if reached in (0, len(descending)):
            return ranks[reached]
        ends = ranks[reached + 1] - 1, ranks[reached]
        return np.interp(value, descending[[reached, reached - 1]], ends)

    def refer(count, cumulative):
        both = np.interp([count, count + 1], ranks, np.append(0, cumulative))
        return max(both.mean() - 0.5, count)

    for row, values in enumerate(observed * np.float32(1 - TIE_TOLERANCE)):
        counts = np.array(list(map(count, values, table.quantiles)))
        by_family = [
            refer(counts[families == f].min(), c) for f, c in enumerate(table.family_counts)
        ]
        p = max(1 + refer(min(by_family), table.union_counts), 6) / (n_draws + 1)
        assert 10 ** -found.neglog10p[row] == pytest.approx(min(p, 1))
        assert by_family[families[found.winner[row]]] == pytest.approx(min(by_family))
        np.testing.assert_allclose(10 ** -found.candidates[row], (counts + 1) / (n_draws + 1), 1e-5)


@pytest.mark.parametrize("families", [FLAT, NESTED])
def test_few_exceedances_are_neither_liberal_nor_conservative(families):
    rng = np.random.default_rng(1)
    rates = []
    for _ in range(300):
        p_values = summarise(statistics(rng, 1000), families).p_values(statistics(rng, 1000))
        rates.append((p_values.neglog10p >= -np.log10(0.02)).mean())
    assert np.mean(rates) == pytest.approx(0.02, rel=0.08)


def test_ties_count_although_rounding_splits_them():
    rng = np.random.default_rng(2)
    levels = rng.integers(1, 5, (300, 1))
    draws = (levels * (1 + 1e-6 * rng.normal(size=levels.shape))).astype(np.float32)
    found = summarise(draws, np.array([0])).p_values(np.array([[4.0], [1.0]], np.float32))
    np.testing.assert_allclose(10**-found.neglog10p, [(1 + (levels == 4).sum()) / 301, 1])


def test_the_stated_error_covers_the_spread_over_tables():
    rng = np.random.default_rng(3)
    observed = np.array([[4.0, 1, 1, 1, 1, 1]], np.float32)
    found = [summarise(statistics(rng, 5000), FLAT).p_values(observed) for _ in range(200)]
    spread = np.std([each.neglog10p for each in found])
    assert spread == pytest.approx(np.mean([each.log10_se for each in found]), rel=0.2)


def test_statistics_beyond_every_draw_share_a_bound_and_are_still_ordered():
    table = summarise(statistics(np.random.default_rng(4), 1000), FLAT)
    observed = np.array([[20, 1, 1, 1, 1, 1], [1, 1, 30, 1, 1, 1]], np.float32)
    found = table.p_values(observed)
    assert found.bound.all()
    assert found.neglog10p[0] == found.neglog10p[1]
    assert found.winner.tolist() == [0, 2]
    assert np.diff(table.excess(observed).max(axis=1)) > 0
