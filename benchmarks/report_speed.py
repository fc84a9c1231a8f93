"""A report with five loci beside its paper-size scan, which it should take a third of at most.

The regions have networks and MNI coordinates, so that every figure is drawn.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from bed_reader import open_bed

from benchmarks import common
from daskgwas.simulation import traits
from daskgwas.simulation.example import example_regions
from daskgwas.stores.traits import TraitStore, write_trait_store

N_LOCI, EFFECT = 5, 0.6


def study_with_loci() -> common.Study:
    """Return the paper-size study, in which five variants each act on one network."""
    null = common.null_study()
    path = null.traits.with_name("connectomes-five-loci.zarr")
    if not path.exists():
        store, regions = TraitStore(null.traits), example_regions(common.PAPER_REGIONS)
        edges = store.read(slice(None), slice(None))
        starts = np.linspace(0, common.PAPER_VARIANTS, N_LOCI + 2, dtype=int)[1:-1]
        with open_bed(null.genotypes) as bed:
            for start, network in zip(starts, regions["network"].unique(), strict=False):
                calls = bed.read(np.s_[:, start : start + 100], dtype="float64")
                causal = calls[:, calls.var(axis=0).argmax()]
                edges = traits.plant(edges, causal, traits.edges_within(regions, network), EFFECT)
        write_trait_store(path, edges.astype(np.float32), store.observations, store.traits, regions)
    return common.Study(null.genotypes, path, null.covariates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the result and the report")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        # Kernels compile, and matplotlib lists its fonts, on their first use after an install.
        common.time_daskgwas("demo", "--out", Path(name) / "warm")
        folder = arguments.keep or Path(name)
        result, page = folder / "result.zarr", folder / "report.html"
        scan = common.time_daskgwas("scan", *study_with_loci().flags, "--out", result, "--force")
        report = common.time_daskgwas("report", result, page, "--top", N_LOCI, "--force")
    print(f"| On {common.CORES} cores | Seconds | CPU seconds |\n|---|---|---|")
    for label, timing in (("scan", scan), ("report", report)):
        print(f"| {label} | {timing.wall:.1f} | {timing.cpu:.1f} |")
    print(f"| ratio | {report.wall / scan.wall:.2f} | {report.cpu / scan.cpu:.2f} |")


if __name__ == "__main__":
    main()
