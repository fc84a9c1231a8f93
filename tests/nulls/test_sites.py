import numpy as np
import pytest
from scipy import stats

from daskgwas.models.site_factors import Stacking
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes.base import Exchange
from daskgwas.nulls.schemes.sites import SitesScheme, Spheres
from daskgwas.nulls.splitting.runs import split

# A site with as many traits as people, one with far more people, one absent, and one in between.
STACKING = Stacking(np.array([12, 5, 4, 9]), np.array([12, 300, 50, 10]))
RADII = STACKING.weights(np.array([True, True, False, True]))


@pytest.mark.parametrize("stride", [0.0, 0.5, 4.0])
def test_draws_and_moves_give_part_of_a_random_direction_at_each_site(stride):
    rng, spheres = np.random.default_rng(0), Spheres(STACKING, RADII)
    states = spheres.draw(4000, rng)
    if stride:
        # Every chain starts from one point, so they must also forget it.
        states[:] = states[0]
        for _ in range(int(300 / stride**0.5) * 2):
            subset, values = spheres.propose(states[:1000], stride, rng)
            states[:1000, subset] = values
        states = states[:1000]
    assert not states[:, STACKING.spans[2]].any()
    for site in (0, 1, 3):
        own, rank, df = (
            states[:, STACKING.spans[site]] / RADII[site],
            STACKING.ranks[site],
            STACKING.dfs[site],
        )
        assert stats.kstest(own[:, 0] ** 2, stats.beta(0.5, (df - 1) / 2).cdf).pvalue > 1e-3
        if rank < df:
            assert (
                stats.kstest((own**2).sum(axis=1), stats.beta(rank / 2, (df - rank) / 2).cdf).pvalue
                > 1e-3
            )
        else:
            np.testing.assert_allclose((own**2).sum(axis=1), 1, rtol=1e-4)


def test_splitting_reaches_an_exact_tail():
    """With one site, the squared length of the coordinates has a beta distribution."""
    stacking, rng = Stacking(np.array([20]), np.array([60])), np.random.default_rng(1)
    exchange = Exchange(np.ones((1, 1)), np.empty((20, 0)))
    (null,) = SitesScheme(stacking).moving(
        exchange, [Panel([np.eye(20, dtype=np.float32)], (2.0,))], 0, rng
    )
    target = np.sqrt(stats.beta(10, 20).isf(1e-10))
    runs = [split(null, np.array([[target]]), rng) for _ in range(8)]
    found = np.mean([run.weights[run.statistics[:, 0] >= target].sum() for run in runs])
    assert abs(np.log10(found) + 10) < 0.3
