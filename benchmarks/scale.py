"""Ten times the variants, ten times the traits and 10,000 samples, each beside a smaller run."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import common

# Samples, variants and regions.
PAIRS = {
    "variants": [(134, 578_175, 116), (134, 5_781_750, 116)],
    "traits": [(134, 57_818, 116), (134, 57_818, 360)],
    "samples": [(1000, 32_768, 116), (10_000, 32_768, 116)],
    "splitting": [(10_000, 32_768, 116)],
}
# With few variants, a fixed number of draws keeps the null from swamping the comparison.
FEW_DRAWS = ["--max-draws", "4096", "--refine", "0"]
GAUSSIAN = ["--null", "gaussian"]
FLAGS = {"traits": FEW_DRAWS, "samples": [*GAUSSIAN, *FEW_DRAWS], "splitting": GAUSSIAN}


def measure(n_samples: int, n_variants: int, n_regions: int, flags: list[str]) -> None:
    study = common.null_study(n_samples, n_variants, n_regions)
    n_traits = n_regions * (n_regions - 1) // 2
    floor = common.floor_seconds(n_samples, n_variants, n_traits)
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result"
        scan = common.time_daskgwas("scan", *study.flags, *flags, "--out", result)
        stages = common.stage_seconds(result)
        files = [path.stat().st_size for path in result.rglob("*") if path.is_file()]
    print(
        f"| {n_samples:,} x {n_variants:,} x {n_traits:,} | {floor:.1f} | {scan.wall:.0f} "
        f"| {scan.wall / floor:.1f} | {stages['score'] / floor:.2f} "
        f"| {stages.get('refine-strata', 0):.0f} | {scan.peak_mb:.0f} "
        f"| {len(files):,} | {sum(files) / 1e6:.0f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*", default=list(PAIRS), help=", ".join(PAIRS))
    parser.add_argument("--trait-memory", default="512", metavar="MB")
    arguments = parser.parse_args()
    print(
        "| Samples x variants x traits | Floor, s | Scan, s | Scan / floor | Score / floor "
        "| Tail curves, s | Largest process, MB | Files | MB |\n" + "|---" * 9 + "|"
    )
    for name in arguments.pairs:
        for size in PAIRS[name]:
            measure(*size, [*FLAGS.get(name, []), "--trait-memory", arguments.trait_memory])


if __name__ == "__main__":
    main()
