"""The null of one variant, from as many of its own draws as its p-value needs."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import Panel, PValues
from daskgwas.nulls.schemes.base import Exchange, NullScheme
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.runs import SplitRun
from daskgwas.nulls.splitting.tail_rounds import resolve
from daskgwas.nulls.tables.null_table import draws_needed, summarise
from daskgwas.options.methods import MethodOptions


def table_limit(n_candidates: int, options: MethodOptions) -> int:
    """Return the most draws for a table, beyond which a tail curve is the cheaper way."""
    if not options.splits_tails:
        return options.most_draws
    break_even = int(50_000 * n_candidates**0.25)
    return min(max(break_even, options.min_draws), options.most_draws)


def draws_to_make(needed: float, n_candidates: int, options: MethodOptions) -> float:
    """Return the draws that a table should aim for: none more, if a tail curve will follow."""
    follows = options.splits_tails and needed > table_limit(n_candidates, options)
    return 0 if follows else needed


def shared_draws_to_make(
    needs: Sequence[float], n_candidates: Sequence[int], n_draws: int, options: MethodOptions
) -> float:
    """Return the cheapest size for the tables of many tests that all take the same draws.

    A further draw costs every test, and each test that is left in need costs a tail curve.
    """
    if not options.splits_tails:
        return max(needs)
    sizes = np.clip([n_draws, *needs], n_draws, options.most_draws)
    curves = np.array([table_limit(count, options) for count in n_candidates])
    costs = sizes * len(needs) + (np.array(needs) > sizes[:, None]) @ curves
    return float(sizes[costs.argmin()])


def next_size(n_draws: int, needed: float, max_draws: int) -> int:
    """Return the size of a table's next round, or `n_draws` if it is final."""
    if needed <= n_draws:
        return n_draws
    # A margin saves a round; an estimate from few exceedances is not trusted far.
    return int(min(max(1.1 * needed, 1.2 * n_draws), 30 * n_draws, max_draws))


def own_p_value(
    observed: Floats,
    scheme: NullScheme,
    exchange: Exchange,
    panels: Sequence[Panel],
    key: int,
    families: Integers,
    options: MethodOptions,
) -> tuple[PValues, Floats, bool]:
    """Return the p-value of one variant's (1, candidates) statistics.

    Also returns their excess, and whether the p-value came from a tail curve.
    """
    draw = partial(scheme.draw, exchange, panels, key)
    draws = draw(0, options.min_draws)
    while True:
        table = summarise(draws, families)
        p_values = table.p_values(observed)
        needed = draws_needed(table, p_values)[0]
        aim = draws_to_make(needed, len(families), options)
        size = next_size(len(draws), aim, table_limit(len(families), options))
        if size == len(draws):
            break
        draws = np.vstack([draws, draw(len(draws), size)])
    if needed <= len(draws) or not options.splits_tails:
        return p_values, table.excess(observed), False

    def run(number: int) -> list[SplitRun]:
        rng = np.random.default_rng([key, number])
        return split_panels(scheme.moving(exchange, panels, number, rng), observed, rng)

    curve = resolve(run, observed, families)
    return curve.p_values(observed), table.excess(observed), True
