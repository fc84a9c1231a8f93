"""The level of every test on null data with a covariate that affects genotypes and traits.

    python -m benchmarks.method_level [--variants N] [STUDY ...]

Variants are independent given the covariate, and one call in 200 is missing.
"""

import argparse
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import daskgwas
from daskgwas.errors import InputError
from daskgwas.methods.base import StudyShape
from daskgwas.methods.registry import all_methods
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation import genotypes, traits
from daskgwas.statistics.distributions import chi2_quantile
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

LEVELS = (0.05, 0.01, 0.001)
N_REGIONS, N_TRAITS = 5, 10


@dataclass(frozen=True)
class NullStudy:
    n_samples: int
    binary: bool = False

    @property
    def shape(self) -> StudyShape:
        n_binary = N_TRAITS * self.binary
        return StudyShape(self.n_samples, 4, N_TRAITS, n_binary, correlations=not self.binary)


STUDIES = {"large": NullStudy(1000), "small": NullStudy(134), "binary": NullStudy(1000, True)}


def write_study(
    folder: Path, study: NullStudy, n_variants: int, missing: float = 0.005
) -> dict[str, Any]:
    """Return the arguments of a scan. Quantitative traits are a connectome's ten edges."""
    rng = np.random.default_rng(0)
    people = traits.covariates(rng, study.n_samples)
    people["ancestry"] = ancestry = rng.normal(size=study.n_samples)
    noise = rng.normal(size=(study.n_samples, N_TRAITS)) + rng.normal(size=(study.n_samples, 1))
    values = noise + np.outer(ancestry, rng.uniform(0.5, 1, N_TRAITS))

    def batch(size: int) -> np.ndarray:
        chance = expit(rng.uniform(-2.5, 0, (size, 1)) + 0.5 * ancestry).astype(np.float32)
        draws = rng.random((3, *chance.shape), dtype=np.float32)
        calls = (draws[:2] < chance).sum(axis=0, dtype=np.int8)
        return np.where(draws[2] < missing, np.int8(-1), calls)

    batches = (batch(min(2000, n_variants - start)) for start in range(0, n_variants, 2000))
    bed = genotypes.write_plink(folder / "genotypes", batches, list(people.index))
    inputs = {"genotypes": bed, "covariates": people.reset_index()}
    if study.binary:
        names = [f"trait{k}" for k in range(N_TRAITS)]
        table = pd.DataFrame(1 * (values > 1), index=people.index, columns=names)
        return inputs | {"traits": table.reset_index(), "binary_traits": names}
    regions, store = traits.region_table(N_REGIONS), folder / "edges.zarr"
    edges = np.tanh(0.3 + 0.15 * values).astype(np.float32)
    observations = people.index.to_frame(name="person")
    write_trait_store(store, edges, observations, edge_table(regions, "correlation"), regions)
    return inputs | {"traits": store}


def warnings_by_test(study: NullStudy) -> dict[str, list[str]]:
    """Return the warnings of each test that accepts the study."""
    accepted = {}
    for name, method in all_methods().items():
        try:
            accepted[name] = method.review(study.shape, MethodOptions())
        except InputError:
            continue
    return accepted


def null_neglog10p(inputs: dict[str, Any], tests: Sequence[str], **options: Any) -> dict[str, Any]:
    """Scan once with all the tests, and return each p-value column's tested variants."""
    result = daskgwas.scan(**inputs, test=list(tests), workers=1, refine=0, **options)
    columns = {}
    for name in tests:
        method = all_methods()[name]
        for extra in ("", *(f"_{extra}" for extra in getattr(method, "extra_p_values", ()))):
            values = result[f"{method.prefix}{extra}_neglog10p"].to_numpy()
            columns[name + extra] = values[np.isfinite(values)]
    return columns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), metavar="STUDY")
    parser.add_argument("--variants", type=int, default=20_000)
    arguments = parser.parse_args()
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    for key in arguments.studies:
        study = STUDIES[key]
        warnings = warnings_by_test(study)
        with tempfile.TemporaryDirectory() as folder:
            inputs = write_study(Path(folder), study, arguments.variants)
            columns = null_neglog10p(inputs, list(warnings), max_draws=200_000)
        print(f"\n{key}: {study}. Rejections over the nominal level.\n")
        print(f"| Test | Variants | λ | {' | '.join(map(str, LEVELS))} | Warns |")
        print("|---" * (4 + len(LEVELS)) + "|")
        for name, values in columns.items():
            inflation = chi2_quantile(np.median(values), 1) / chi2_quantile(np.log10(2), 1)
            rates = " | ".join(f"{np.mean(10**-values < level) / level:.2f}" for level in LEVELS)
            warns = "yes" if warnings[name.split("_")[0]] else ""
            print(f"| `{name}` | {len(values):,} | {inflation:.2f} | {rates} | {warns} |")


if __name__ == "__main__":
    main()
