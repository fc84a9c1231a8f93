"""Count the files that a slice of the effects of ten million variants reads.

The first run simulates and scans the study, which takes a few minutes. Later runs reuse it.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import daskgwas
from benchmarks.common import STUDIES, null_study, time_daskgwas

N_SAMPLES, N_REGIONS, N_ROWS = 40, 3, 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", type=int, default=10_000_000)
    n_variants = parser.parse_args().variants
    study = null_study(N_SAMPLES, n_variants, N_REGIONS)
    result = STUDIES.resolve() / f"effects-result-{n_variants}.zarr"
    time_daskgwas("scan", *study.flags, "--test", "minp", "--workers", 1, "--out", result)
    chunks = {str(path) for path in result.rglob("c.*")}
    effects, opened = daskgwas.effects, set()
    sys.addaudithook(lambda event, arguments: event == "open" and opened.add(str(arguments[0])))

    def count(label: str, started: float) -> None:
        read = Counter(str(Path(name).parent.relative_to(result)) for name in opened & chunks)
        seconds = time.process_time() - started
        print(f"{label}: {read.total()} of {len(chunks):,} chunk files, {seconds:.1f} CPU seconds")
        print("   ", ", ".join(f"{name} {count}" for name, count in sorted(read.items())))
        opened.clear()

    started = time.process_time()
    lazy = effects(result)
    count("Opening", started)
    started = time.process_time()
    lazy.isel(variant=slice(n_variants // 2, n_variants // 2 + N_ROWS)).compute()
    count(f"{N_ROWS:,} variants", started)


if __name__ == "__main__":
    main()
