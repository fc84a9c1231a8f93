"""How variants are cut into blocks, which fix the arithmetic, and chunks, which are tasks."""

from collections.abc import Iterator

from daskgwas.models.genotypes import Genotypes
from daskgwas.stores.genotypes.store import GenotypeStore

_CELLS_PER_READ = 2**22
_FEWEST_TASKS = 32
_FEWEST_QUICK_TASKS = 4
_FEW_TRAITS = 64
_MOST_TASKS, _MOST_QUICK_TASKS = 8192, 256
_USUAL_CHUNK = 16_384
_GROUP_ROWS_PER_TASK = 2**21
# About eight seconds of one core.
_PRODUCTS_PER_TASK = 2**38


def block_size(n_samples: int, own_draws: int = 0) -> int:
    """Return the variants computed together.

    Rounding depends on the block, so it follows from the study alone, never from the chunk size.
    """
    if own_draws:
        return 32
    return 1024 if n_samples <= 2048 else 512 if n_samples <= 32_768 else 256


def chunk_size(
    n_variants: int,
    n_samples: int,
    n_traits: int,
    own_draws: int = 0,
    wanted: int | None = None,
    quick: bool = False,
    n_groups: int = 0,
) -> int:
    """Return the variants of one task: whole blocks, enough tasks to share, and few files.

    A `quick` scan spends more on each task's files than on its tests, so it takes fewer tasks.
    """
    block = block_size(n_samples, own_draws)
    if wanted is None:
        affordable = _PRODUCTS_PER_TASK // (n_samples * max(n_traits, 500) * (1 + 4 * own_draws))
        fewest = _FEWEST_QUICK_TASKS if quick and n_traits <= _FEW_TRAITS else _FEWEST_TASKS
        shareable = max(n_variants // fewest, 1 if own_draws else 4096)
        usual = min(_USUAL_CHUNK, affordable, shareable)
        wanted = max(usual, min(n_variants // _MOST_TASKS, 4 * _USUAL_CHUNK), 1)
        # A task holds the statistics of every group of traits.
        wanted = min(wanted, _GROUP_ROWS_PER_TASK // max(1, n_groups))
        wanted = 1 << (wanted.bit_length() - 1)
    return -(-wanted // block) * block


def chunks_per_quick_task(n_chunks: int) -> int:
    """Group chunks for a stage that takes less time on each than the scheduler would."""
    return -(-n_chunks // _MOST_QUICK_TASKS)


def read_blocks(
    source: GenotypeStore, start: int, stop: int, block: int, n_samples: int
) -> Iterator[tuple[slice, Genotypes]]:
    """Yield each block's place in the range, and its genotypes, in bounded memory."""
    stride = block * max(1, _CELLS_PER_READ // (block * n_samples))
    for first in range(start, stop, stride):
        genotypes = source.read(first, min(first + stride, stop))
        for offset in range(0, len(genotypes), block):
            piece = genotypes[offset : offset + block]
            begin = first - start + offset
            yield slice(begin, begin + len(piece)), piece
