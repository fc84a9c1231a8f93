"""Third opinions on the cells in which `daskgwas simulate papers` and a paper differ.

Each setting is run by a plain implementation. Where that leaves our own run in doubt, daskgwas runs
it again with new random numbers. `benchmarks.batch_sampler` takes the cells of Zhang's Table 7.

    python -m benchmarks.disputed_cells [TABLE...]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks import plain_papers as plain
from daskgwas.options.simulation import PaperOptions
from daskgwas.simulation.papers.run import chosen_experiments, read_region
from daskgwas.simulation.rates import Rate

BATCHES = 40


@dataclass(frozen=True)
class Dispute:
    """`design` is the setting's place in its experiment, if daskgwas is to run it again."""

    table: str
    row: str
    replicate: Callable[[plain.Rng], plain.Rejected]
    replicates: int
    design: int | None = None


DISPUTES = (
    Dispute("zhang-5", "r=0.3 SNP=1 k=5", partial(plain.zhang, "CS", 0.3, 5), 5000, design=0),
    Dispute(
        "zhang-6", "r=0.5 SNP=1 k=5", partial(plain.zhang_null, "AR-1", 0.5, 5), 10_000, design=0
    ),
    *(
        Dispute("pan-1", f"{name} OR={ratio}", partial(plain.pan, ratio, equal), 3000)
        for name, equal in (("Rand", False), ("All 0.5", True))
        for ratio in (1.8, 2.0)
    ),
    Dispute(
        "wu-3",
        "rho=0.5 gamma=0.3,0.2,0.1,0",
        partial(plain.wu_pankow, 0.5, 0.95, (0.3, 0.2, 0.1, 0)),
        5000,
        design=5,
    ),
    *(
        Dispute("kim-9", f"phi=0 p={p}", partial(plain.kim_pan_wide, p), 1500)
        for p in (500, 1100, 1300, 1500)
    ),
)


def plain_rates(dispute: Dispute) -> dict[str, Rate]:
    rng = np.random.default_rng(0)
    outcomes = [dispute.replicate(rng) for _ in range(dispute.replicates)]
    return {
        test: Rate.of([sum(outcome[test] for outcome in outcomes)], [len(outcomes)])
        for test in outcomes[0]
    }


def rerun(dispute: Dispute) -> dict[str, Rate]:
    (experiment,) = chosen_experiments(PaperOptions(table=(dispute.table,)), read_region(None))
    rng, size = np.random.default_rng(1), dispute.replicates // BATCHES
    batches = [experiment.designs[dispute.design](rng, size)[dispute.row] for _ in range(BATCHES)]
    return {test: Rate.of([b[test] for b in batches], [size] * BATCHES) for test in batches[0]}


def main(tables: list[str]) -> None:
    for dispute in DISPUTES:
        if tables and dispute.table not in tables:
            continue
        found = {"plain": plain_rates(dispute)}
        if dispute.design is not None:
            found["daskgwas"] = rerun(dispute)
        for test in found["plain"]:
            texts = [
                f"{name} {100 * rates[test].rate:.2f} ± {100 * rates[test].standard_error:.2f}%"
                for name, rates in found.items()
            ]
            print(f"{dispute.table} {dispute.row} {test}: {', '.join(texts)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
