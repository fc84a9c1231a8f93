"""A control run, in which each person gets another's genotypes."""

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.findings import Findings
from daskgwas.nulls.schemes.base import stream_key


def shuffled_order(
    n_samples: int, groups: Integers | None, seed: int, findings: Findings
) -> Integers:
    """Return whose genotypes each person gets: the next one's in a random ring of their group."""
    labels = np.zeros(n_samples, dtype=int) if groups is None else groups
    order = np.random.default_rng(stream_key(seed, "shuffle")).permutation(n_samples)
    order = order[np.argsort(labels[order], kind="stable")]
    donors = np.empty(n_samples, dtype=np.int64)
    for ring in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        donors[ring] = np.roll(ring, 1)
    text = "This is a control run: --shuffle gave each person another's genotypes"
    if groups is not None:
        text += ", from the same --permute-within group"
    if alone := np.count_nonzero(donors == np.arange(n_samples)):
        text += f" (except {alone:,} who are alone in theirs)"
    findings.warn("samples", f"{text}. It should find nothing.")
    return donors
