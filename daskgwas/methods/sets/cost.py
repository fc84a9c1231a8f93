"""The size of sets: what can be tested, roughly how long it takes, and the tasks that follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError
from daskgwas.methods.sets.outcomes import SetRows

MOST_ROWS = 20_000_000

_MOST_VARIANTS = 20_000
_MOST_GENOTYPES = 2**27
# The mean numbers of draws and of products that a null set takes, with one trait and with many.
# Splitting counts among the products.
_DRAWS, _PRODUCTS = (1800, 3800), (130, 250)
_VARIANTS_PER_TASK = 2**16
_FEWEST_TASKS, _MOST_TASKS = 32, 8192
_SECONDS_PER_TASK = (0.5, 20.0)


def most_variants(n_samples: int) -> int:
    """Return the size of the largest set that is tested."""
    return min(_MOST_VARIANTS, _MOST_GENOTYPES // n_samples)


def review_sizes(rows: SetRows, sizes: Integers, n_samples: int) -> list[str]:
    """Return warnings about the sizes of the sets, or raise `InputError`."""
    if (n_rows := len(sizes) * len(rows.labels)) > MOST_ROWS:
        raise InputError(
            f"{len(sizes):,} sets and {len(rows.trait_names):,} traits make {n_rows:,} rows, and "
            f"the limit is {MOST_ROWS:,}. Choose fewer with --trait-columns, or use pom-aspu "
            "alone, which takes all the traits at once."
        )
    limit = most_variants(n_samples)
    if not (n_large := int((sizes > limit).sum())):
        return []
    text = (
        f"{n_large:,} sets have more than {limit:,} variants before QC, the most that is tested "
        f"in {n_samples:,} people. Use smaller sets, or import fewer variants."
    )
    if n_large == np.count_nonzero(sizes):
        raise InputError(text)
    return [text]


def nominal_seconds(rows: SetRows, sizes: Integers, n_samples: int, n_models: int = 1) -> Floats:
    """Guess each null set's time on a nominal core. `n_models` counts the traits' null models."""
    n_traits, cells = len(rows.trait_names), sizes * float(n_samples)
    seconds = 2e-8 * cells
    seconds += (
        len(rows.one_trait)
        * (n_models + n_traits / 20)
        * (2e-4 + 2e-10 * cells * sizes.clip(0, n_samples))
    )
    for method in rows.permuted:
        # A whitened panel is narrow, so omnibus scores about twice the traits.
        width = n_traits * min(2, len(rows.panels(method)))
        columns, repeats = (width, 1) if method.genotype_model else (1, n_traits)
        draws, products = _DRAWS[columns > 1], _PRODUCTS[columns > 1]
        seconds += repeats * (
            2.5e-6 * draws + (columns + 64) * (2.3e-11 * products * cells + 2.3e-10 * draws * sizes)
        )
    return seconds


@dataclass(frozen=True)
class Schedule:
    """The sets of each task, in the order of the genotypes, so that neighbours are read together.

    It follows from the study alone, as rounding depends on which sets share a block.
    """

    tasks: list[Integers]
    too_large: Integers

    @classmethod
    def of(
        cls, rows: SetRows, sizes: Integers, starts: Integers, n_samples: int, n_models: int
    ) -> Self:
        """`starts` holds the first variant of each set that has any."""
        fits = sizes <= most_variants(n_samples)
        chosen = np.flatnonzero(sizes)[np.argsort(starts, kind="stable")]
        chosen = chosen[fits[chosen]]
        seconds = nominal_seconds(rows, sizes[chosen], n_samples, n_models)
        usual = np.clip(seconds.sum() / _FEWEST_TASKS, *_SECONDS_PER_TASK)
        shares = seconds / max(usual, seconds.sum() / _MOST_TASKS)
        tasks = portions(chosen, np.maximum(shares, sizes[chosen] / _VARIANTS_PER_TASK))
        return cls(tasks, np.flatnonzero(~fits))


def portions(items: Integers, shares: Floats) -> list[Integers]:
    """Cut items into runs whose shares add to about 1. An item with more ends its run."""
    portion = np.floor(np.cumsum(shares) - shares)
    return np.split(items, np.flatnonzero(np.diff(portion)) + 1) if len(items) else []
