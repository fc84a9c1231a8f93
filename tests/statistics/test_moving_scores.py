import numpy as np
import pytest

from daskgwas.statistics.moving_scores import MovingScores


def plain_sums(scores, highest):
    sums = [(scores**power).sum(axis=1) for power in range(1, highest + 1)]
    return np.column_stack([np.abs(scores).max(axis=1), *sums])


@pytest.mark.parametrize("widths", [[1], [16, 33], [896], [2000, 5]])
@pytest.mark.parametrize("n_vectors", [1, 8, 11])
@pytest.mark.parametrize("highest", [8, 11])
def test_sums_follow_the_changes_that_are_kept(widths, n_vectors, highest):
    rng = np.random.default_rng(0)
    tiles = [rng.standard_normal((150, width), dtype=np.float32) / 12 for width in widths]
    vectors = rng.standard_normal((n_vectors, 150), dtype=np.float32)
    moving = MovingScores(vectors, tiles, highest)
    for size in (1, 3, 64, 65, 150, 17):
        samples = rng.permutation(150)[:size]
        changes = rng.standard_normal((n_vectors, size), dtype=np.float32) / 2
        sums = moving.try_changes(changes, [(tile, samples) for tile in tiles])

        trial = vectors.astype(float)
        trial[:, samples] += changes
        scores = trial @ np.hstack(tiles)
        # Odd powers cancel, so rounding goes with the size of their terms.
        sizes = plain_sums(np.abs(scores) + 0.1, highest)
        assert (np.abs(sums - plain_sums(scores, highest)) < 5e-5 * sizes).all()
        accepted = rng.random(n_vectors) < 0.5
        moving.keep(accepted)
        vectors = np.where(accepted[:, None], trial, vectors)
