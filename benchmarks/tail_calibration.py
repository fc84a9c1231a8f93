"""Rejection rates far into the tail, in null scans of 153 real edges with default options.

The people of ABIDE take the genotypes of 1000 Genomes, with each variant shuffled on its own.

python -m benchmarks.tail_calibration [--millions N] [--test NAME]
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from bed_reader import open_bed

import daskgwas
from benchmarks.common import DATA, PAPER_SAMPLES, real_connectomes
from daskgwas.stores.result import ResultStore

GROUPS = {"common": (41, np.inf), "rare": (10, 19)}
LEVELS = np.array([1e-3, 1e-4, 1e-5, 1e-6])
_PER_SCAN = 1_000_000


def pools() -> list[np.ndarray]:
    """Return the (variants, people) calls of each group of minor allele counts."""
    with open_bed(DATA / "1000g" / "eur_chr22.bed") as bed:
        calls = np.ascontiguousarray(bed.read(np.s_[:PAPER_SAMPLES, :], dtype="int8").T)
    minor = np.minimum(calls.sum(axis=1), 2 * PAPER_SAMPLES - calls.sum(axis=1))
    return [calls[(low <= minor) & (minor <= high)] for low, high in GROUPS.values()]


def rejections(test: str, seed: int, workers: int | None) -> np.ndarray:
    """Scan a million variants of each group together, and count them by (group, level)."""
    correlations, covariates = real_connectomes()
    edges = correlations[:PAPER_SAMPLES, np.triu_indices(116, 1)[1] < 18]
    # pom-daspu takes correlations, and makes Fisher's z itself.
    edges = edges if test == "pom-daspu" else np.arctanh(edges)
    design = covariates[["AGE_AT_SCAN", "SEX"]].to_numpy(float)[:PAPER_SAMPLES]
    rng = np.random.default_rng(seed)
    calls = np.vstack([rng.choice(pool, _PER_SCAN) for pool in pools()])
    rng.permuted(calls, axis=1, out=calls)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result"
        options = {"test": test, "seed": seed, "workers": workers, "allow_relatives": True}
        daskgwas.scan(calls.T, edges, out, covariates=design, **options)
        depths = ResultStore(out).column(f"{test.replace('-', '_')}_neglog10p")
    depths = depths.reshape(len(GROUPS), -1)
    assert not np.isnan(depths).any()
    return (depths[:, :, None] >= -np.log10(LEVELS)).sum(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, default=20, help="Of variants in each group.")
    parser.add_argument("--test", default="pom-aspu")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    print(f"Rejections over their expected number at {', '.join(f'{p:g}' for p in LEVELS)}")
    counts = np.zeros((len(GROUPS), len(LEVELS)), dtype=int)
    for seed in range(arguments.millions):
        counts += rejections(arguments.test, seed, arguments.workers)
        for group, found in zip(GROUPS, counts, strict=True):
            ratios = found / (LEVELS * _PER_SCAN * (seed + 1))
            cells = (f"{ratio:.2f} ({n:,})" for ratio, n in zip(ratios, found, strict=True))
            print(f"{seed + 1} million {group}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
