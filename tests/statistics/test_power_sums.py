import numpy as np
import pytest

from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.statistics.power_sums import power_sums
from tests import twins


@pytest.mark.parametrize("powers", [twins.POWERS, (2, 13, np.inf)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_sums_over_tiles_and_blocks_match_the_definition(powers, dtype, tolerance):
    rng = np.random.default_rng(0)
    vectors, traits = rng.normal(size=(600, 9)) / 3, rng.normal(size=(9, 1000))
    tiles = [np.ascontiguousarray(tile, dtype) for tile in np.split(traits, [950], axis=1)]
    scores = vectors @ traits
    error = power_sums(vectors, tiles, powers) - twins.spu(scores, powers)
    assert (np.abs(error) <= tolerance * twins.spu(np.abs(scores), powers)).all()


def test_swapping_alleles_changes_no_norm():
    rng = np.random.default_rng(1)
    vectors, traits = rng.normal(size=(20, 9)), rng.normal(size=(9, 30)).astype(np.float32)
    norms = candidate_statistics(vectors, [Panel([traits], twins.POWERS)])
    np.testing.assert_array_equal(
        candidate_statistics(-vectors, [Panel([traits], twins.POWERS)]), norms
    )
