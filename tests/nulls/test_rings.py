"""Permutations by rings, against whole permutations and exact answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import daskgwas
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes import base, rings
from daskgwas.nulls.schemes.base import Exchange, draw_statistics
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.tail_rounds import resolve
from daskgwas.statistics.power_sums import DEFAULT_POWERS
from tests.nulls.exact_tails import standardised

N = 2400


def skewed_study(n_carriers, n_samples=N):
    rng = np.random.default_rng(8)
    covariates = rng.normal(size=(n_samples, 3))
    basis = orthonormal_basis(np.column_stack([np.ones(n_samples), covariates]))
    traits = np.exp(0.7 * (rng.normal(size=(n_samples, 12)) + rng.normal(size=(n_samples, 1))))
    residual = residualise(1.0 * (np.arange(n_samples) < n_carriers), basis)
    member = (residual / np.linalg.norm(residual)).astype(np.float32)
    return Exchange(member[None], basis), standardised(residualise(traits, basis))


@pytest.mark.parametrize("powers", [DEFAULT_POWERS, (3, 12, np.inf)])
def test_a_state_is_a_permutation_and_its_statistics_follow_its_moves(powers):
    exchange, traits = skewed_study(300)
    # On the identity matrix, a state's scores are the permuted residual itself.
    panels = [Panel(np.split(traits, [5], axis=1), powers), Panel([np.eye(N, dtype="f4")], (2,))]
    rng = np.random.default_rng(0)
    null, whole = STUDENTISED.moving(exchange, panels, 0, rng)
    starts = null.draw(20, rng)
    levels = np.append(null.statistics(starts)[:, 0].min(), [np.inf] * (len(powers) - 1))
    walk = null.chains(starts, levels + 1e-3, rng).walk(3, 20, 9, rng)

    vectors = whole.table[walk.states].sum(axis=1)
    scale = np.sqrt((N - 1) / (N - 4))
    np.testing.assert_allclose(np.sort(vectors) - np.sort(exchange.members) * scale, 0, atol=1e-7)
    expected = candidate_statistics(vectors, panels[:1])
    np.testing.assert_allclose(walk.statistics, expected, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(null.statistics(walk.states), expected, rtol=1e-3, atol=1e-4)
    lengths = whole.statistics(whole.draw(300, rng))
    np.testing.assert_allclose(lengths, scale * np.linalg.norm(exchange.members), rtol=1e-5)
    assert walk.n_made.all() and (walk.n_made < 60).any()
    assert (walk.statistics[:, 0] > levels[0]).all()


@pytest.mark.parametrize("n_carriers", [12, 1000])
@pytest.mark.parametrize("every_turn", [True, False])
def test_draws_agree_with_whole_permutations(n_carriers, every_turn, monkeypatch):
    if not every_turn:
        monkeypatch.setattr(rings, "_USUAL_ROWS", 900)
    exchange, traits = skewed_study(n_carriers)
    panels = [Panel([traits], DEFAULT_POWERS)]
    plain = draw_statistics(STUDENTISED.sampler(exchange, 1), panels, 0, 30_000)
    monkeypatch.setattr(base, "DRAWS_PER_DEAL", 1000)
    found = STUDENTISED.draw(exchange, panels, 1, 0, 30_000)
    for p in (0.5, 0.05, 0.005):
        rates = (found > np.quantile(plain, 1 - p, axis=0)).mean(axis=0)
        assert (np.abs(rates - p) < 4 * np.sqrt(2 * p * (1 - p) / 30_000)).all()


@pytest.mark.parametrize(("n_carriers", "overlap"), [(20, 12), (400, 50)])
def test_far_tails_are_hypergeometric(n_carriers, overlap):
    cases, carriers = (standardised(np.arange(N) < count) for count in (120, n_carriers))
    exchange = Exchange(carriers[None] / N**0.5, orthonormal_basis(np.ones((N, 1))))
    panels = [Panel([cases[:, None]], (np.inf,))]
    arranged = np.roll(exchange.members, 120 - overlap, axis=1)
    observed = candidate_statistics(arranged, panels)

    def run(number):
        rng = np.random.default_rng(number)
        return split_panels(STUDENTISED.moving(exchange, panels, number, rng), observed, rng)

    found = resolve(run, observed).p_values(observed)
    exact = -np.log10(stats.hypergeom.sf(overlap - 1, N, 120, n_carriers))
    assert exact > 9 and not found.bound[0]
    assert abs(found.neglog10p[0] - exact) < 3.5 * found.log10_se[0]


def test_ties_count_among_very_many_people():
    n, people = 20_000, np.arange(20_000)
    calls = pd.DataFrame({"snp": (people < 7) | (people >= n - 393)}, people.astype(str))
    cases = pd.DataFrame({"case": people < 200}, calls.index)
    result = daskgwas.scan(calls * 1.0, cases * 1.0, binary_traits="case", min_draws=20_000)
    chances = stats.hypergeom.pmf(people[:200], n, 200, 400)
    exact = chances[np.abs(people[:200] - 4) >= 3].sum()
    assert (
        abs(result["pom_aspu_neglog10p"][0] + np.log10(exact)) < 4 * result["pom_aspu_log10_se"][0]
    )


def test_gaussian_draws_have_the_normal_tail():
    exchange, traits = skewed_study(1000)
    panels, scheme = [Panel([traits[:, :1].copy()], (1,))], base.find_scheme("gaussian")
    found = np.vstack([scheme.draw(exchange, panels, key, 0, 1000) for key in range(40)])
    scores = found[:, 0] * np.sqrt((N - 4) / N)
    assert scheme.n_rings(exchange)
    for p in (0.5, 0.05, 0.002):
        rate = (scores > stats.norm.isf(p / 2)).mean()
        assert abs(rate - p) < 4 * np.sqrt(p * (1 - p) / len(scores))


def test_each_gaussian_deal_has_the_null_of_a_sum_over_many_traits():
    columns = np.column_stack([np.ones(N), np.random.default_rng(1).normal(size=(N, 200))])
    axes = orthonormal_basis(columns)
    exchange = Exchange(np.empty((0, N), np.float32), axes[:, :1])
    panels = [Panel([(axes[:, 1:] * np.sqrt(N - 1)).astype(np.float32)], (2,))]
    for key in range(6):
        squares = base.find_scheme("gaussian").draw(exchange, panels, key, 0, 2000)[:, 0] ** 2
        assert abs(squares.mean() - 200) < 4 * np.sqrt(2 * 200 / 2000)


def test_rings_serve_only_many_people_with_enough_carriers():
    assert STUDENTISED.n_rings(skewed_study(20)[0]) == 20
    assert not STUDENTISED.n_rings(skewed_study(4)[0])
    assert not STUDENTISED.n_rings(skewed_study(100, n_samples=1000)[0])
    exchange = skewed_study(100)[0]
    assert not STUDENTISED.n_rings(Exchange(exchange.members, exchange.basis, np.arange(N) % 2))


def test_a_scan_records_each_stratums_rings(tmp_path):
    rng, people = np.random.default_rng(2), [f"p{number}" for number in range(N)]
    calls = pd.DataFrame({"few": np.arange(N) < 5, "many": rng.random(N) < 0.4}, people)
    traits = pd.DataFrame(rng.normal(size=(N, 2)), people).add_prefix("trait")
    daskgwas.scan(calls.astype(float), traits, tmp_path / "r", no_qc=True, max_draws=1000, refine=0)
    kept = xr.open_zarr(tmp_path / "r", group="nulls/pom_aspu", consolidated=False)
    assert kept["n_rings"].values.tolist() == [N // 32, 0]
