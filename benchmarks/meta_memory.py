"""The peak memory of `export --format scores` and of `meta`, as the variants grow fourfold.

python -m benchmarks.meta_memory [VARIANTS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import time_daskgwas
from daskgwas.simulation.genotypes import write_plink

PEOPLE, TRAITS = 100, 30


def site_store(stem: Path, n_variants: int, seed: int) -> tuple[Path, float]:
    rng, ids = np.random.default_rng(seed), [f"{stem.name}-{n}" for n in range(PEOPLE)]
    batches = (rng.integers(3, size=(10_000, PEOPLE)) for _ in range(n_variants // 10_000))
    bed, table = write_plink(stem, batches, ids), stem.with_suffix(".tsv")
    traits = pd.DataFrame(rng.normal(size=(PEOPLE, TRAITS)), pd.Index(ids, name="IID"))
    traits.add_prefix("t").to_csv(table, sep="\t")
    result, store = stem.with_suffix(".result"), stem.with_suffix(".scores")
    inputs = "--genotypes", bed, "--traits", table, "--out", result
    time_daskgwas("scan", *inputs, "--test", "minp", "--workers", 1)
    return store, time_daskgwas("export", result, store, "--format=scores", "--workers=1").peak_mb


def main() -> None:
    fewest = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
    for n_variants in (fewest, 4 * fewest):
        with tempfile.TemporaryDirectory() as folder:
            sites = [site_store(Path(folder, f"site{n}"), n_variants, n) for n in range(2)]
            stores, peaks = zip(*sites, strict=True)
            # A fixed null table, since a larger scan asks for a larger one.
            draws = "--min-draws", 100_000, "--max-draws", 100_000, "--refine", 0
            meta = time_daskgwas("meta", *stores, "--out", f"{folder}/meta", *draws, "--workers", 1)
        print(
            f"{n_variants:,} variants: export {max(peaks):.0f} MB; "
            f"meta {meta.peak_mb:.0f} MB and {meta.cpu:.0f} CPU seconds"
        )


if __name__ == "__main__":
    main()
