"""The significant regions that four tests find in the 22 traits of the mice, with --mixed-model.

LD in these mice reaches for megabases, so regions are also counted with wider limits than FUMA's.

    python -m benchmarks.mouse_discoveries RESULT [--workers N]
"""

import argparse

import pandas as pd

import daskgwas
from benchmarks.common import DATA

MICE = DATA / "mouse-hs"
TESTS = ["omnibus", "pom-aspu", "mostest", "minp"]
WIDE = {"clump_kb": 20_000, "merge_kb": 2_000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    result = daskgwas.scan(
        MICE / "mouse_hs1940.bed",
        MICE / "traits.tsv",
        arguments.result,
        covariates=MICE / "covariates.tsv",
        covariate_columns="sex",
        mixed_model=True,
        test=TESTS,
        refine=0,
        workers=arguments.workers,
    )
    counts = {
        test: {
            "variants at 5e-8": int((result[f"{test.replace('-', '_')}_p"] <= 5e-8).sum()),
            "regions": len(daskgwas.loci(result, test=test, merge=True)),
            "wide regions": len(daskgwas.loci(result, test=test, merge=True, **WIDE)),
        }
        for test in TESTS
    }
    print(pd.DataFrame(counts).to_string())


if __name__ == "__main__":
    main()
