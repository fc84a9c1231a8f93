"""Level and power of --mixed-model in a twin study, with genes dropped through its families.

python -m benchmarks.family_calibration [level] [kinds] [sets] [tail] [power]

Of 600 people, 180 are identical twins and 270 are siblings or fraternal twins. Heritability runs
from 0 to 0.8 across the traits, a household effect adds 0.1, and the noise has the correlation of
real edges. Kinship is estimated from 8,192 variants.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import daskgwas
from benchmarks.common import real_connectomes
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.options.methods import MethodOptions
from daskgwas.options.simulation import FamilyOptions
from daskgwas.pipelines.relatedness.kinship_search import kinship_graph
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.families import Families
from daskgwas.simulation.genotypes import linked_batches, write_plink
from daskgwas.study.relatedness.genotype_sample import GenotypeSample
from daskgwas.study.relatedness.relatives import surplus_relatives

N = 600
FAMILIES = Families.of(N, FamilyOptions(identical_twins=0.3, siblings=0.45, household=0.1))
BANDS = {"10-19": (10, 19), "20-99": (20, 99), "100+": (100, N)}
IDS = [f"p{number}" for number in range(N)]


def dropped(rng, count, band, male=None):
    """Return calls whose minor allele counts lie in a band. Given who is `male`, they are on X."""
    kept = []
    while sum(map(len, kept)) < count:
        frequency = np.exp(rng.uniform(*np.log(band), (min(count, 8192), 1, 1))) / (2 * N)
        shape = (len(frequency), 1, N)
        maternal, paternal = (rng.random(shape, np.float32) < frequency for _ in range(2))
        maternal = FAMILIES.inherit(rng, maternal).view(np.int8)[:, 0]
        if male is None:
            calls = maternal + FAMILIES.inherit(rng, paternal)[:, 0]
        else:
            calls = maternal + np.where(male, maternal, paternal[:, 0, FAMILIES.eldest])
        copies = calls.sum(axis=1)
        kept.append(calls[(copies >= band[0]) & (copies <= band[1])])
    return np.concatenate(kept)[:count]


@dataclass(frozen=True)
class Twins:
    z: np.ndarray
    heritability: np.ndarray
    age: np.ndarray
    male: np.ndarray
    pairs: Pairs

    @classmethod
    def draw(cls, rng, n_traits):
        real = np.arctanh(real_connectomes()[0])
        real = real[:, np.argsort(np.triu_indices(116, 1)[1], kind="stable")[:n_traits]]
        noise = rng.normal(size=(N, len(real))) @ (real - real.mean(axis=0)) / np.sqrt(len(real))
        heritability = rng.permutation(np.linspace(0, 0.8, n_traits))
        age, male = rng.normal(size=N)[FAMILIES.genome], (rng.random(N) < 0.5)[FAMILIES.genome]
        z = real.mean(axis=0) + replace(FAMILIES, heritability=heritability).resemble(noise)
        z += np.outer(age + male, 0.2 * real.std(axis=0))
        sample = GenotypeSample.of([dropped(rng, 8192, BANDS["100+"])], N)
        pairs = kinship_graph(lambda: sample, N).compute(scheduler="sync")[2].pairs
        return cls(z, heritability, age, male, pairs)

    @property
    def design(self):
        return np.column_stack([np.ones(N), self.age, self.male])

    def tile(self, kind="quantitative", values=None, people=slice(None)):
        values = self.z if values is None else values
        kinds = np.full(values.shape[1], kind, dtype=object)
        return TraitTile(values[people], kinds, orthonormal_basis(self.design[people]))

    def inputs(self, folder, batches):
        index = pd.Index(IDS, name="IID")
        first, second = index[self.pairs.first], index[self.pairs.second]
        return {
            "genotypes": write_plink(Path(folder) / "g", batches, IDS),
            "traits": pd.DataFrame(self.z, index).add_prefix("edge"),
            "covariates": pd.DataFrame({"age": self.age, "male": 1.0 * self.male}, index),
            "kinship": pd.DataFrame({"IID1": first, "IID2": second, "KINSHIP": self.pairs.kinship}),
            "mixed_model": True,
            "workers": 1,
        }


def report(label, neglog10p, levels=(1e-2, 1e-3)):
    p = 10.0 ** -neglog10p[np.isfinite(neglog10p)]
    rates = "  ".join(f"{a:g}: {(p <= a).mean() / a:.2f} ({(p <= a).sum()})" for a in levels)
    print(f"{label:44} λ {chi2.isf(np.median(p), 1) / chi2.isf(0.5, 1):.3f}  {rates}", flush=True)


def banded(label, n_traits, tests, tile=Twins.tile, on_x=False, studies=4, count=25_000):
    rng, found = np.random.default_rng([n_traits, *label.encode()]), defaultdict(list)
    for _ in range(studies):
        twins = Twins.draw(rng, n_traits)
        male = twins.male if on_x else None
        calls = np.vstack([dropped(rng, count, band, male) for band in BANDS.values()])
        haploid = np.broadcast_to(male, calls.shape) if on_x else None
        scan = BlockScan(tile(twins), MethodOptions(test=tests, min_draws=20_000), twins.pairs)
        results = scan.test(Genotypes(calls.astype(np.float32), None, haploid), rng)
        for test in tests:
            for band, values in zip(BANDS, np.split(results[test], 3), strict=True):
                found[f"{label}, {test}, {band}"].append(values)
    for name, values in found.items():
        # These draws cannot resolve 0.001 among the 90 candidates of pom-daspu.
        report(name, np.concatenate(values), (1e-2,) if "daspu" in name else (1e-2, 1e-3))


def level():
    banded("10 traits", 10, ("pom-aspu", "manova", "pom-score", "gee-uminp"))
    banded("100 traits", 100, ("pom-aspu", "manova"))
    banded("700 traits", 700, ("pom-aspu",))


def kinds():
    def binary(twins):
        cuts = np.diagonal(np.quantile(twins.z, np.linspace(0.5, 0.9, 10), axis=0))
        return twins.tile("binary", 1.0 * (twins.z > cuts))

    few = {"studies": 3, "count": 15_000}
    banded("10 binary", 10, ("pom-aspu",), binary, **few)
    banded("X, 10 traits", 10, ("pom-aspu",), on_x=True, **few)
    banded("45 edges", 45, ("pom-daspu",), lambda t: t.tile("correlation", np.tanh(t.z)), **few)


def sets():
    rng, found = np.random.default_rng(1), defaultdict(list)
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            batches = linked_batches(rng, 30_000, N, 0.01, families=FAMILIES)
            inputs = Twins.draw(rng, 10).inputs(folder, batches)
            members = {"set": np.arange(30_000) // 30, "variant": np.arange(1, 30_001)}
            table = pd.DataFrame(members)[::5].map(str).radd(["block", "snp"])
            tests = ("pom-aspu", "ssu", "score")
            result = daskgwas.scan_sets(**inputs, sets=table, test=tests, max_draws=1000, refine=0)
            for test in tests:
                found[test].append(result[f"{test.replace('-', '_')}_neglog10p"].values)
    for test, values in found.items():
        report(f"sets of 6 variants, {test}", np.concatenate(values), (0.05,))


def tail(count=1_800_000):
    rng = np.random.default_rng(2)
    twins, bands = Twins.draw(rng, 100), list(BANDS.values()) * (count // 60_000)
    with tempfile.TemporaryDirectory() as folder:
        inputs = twins.inputs(folder, (dropped(rng, 20_000, band) for band in bands))
        result = daskgwas.scan(**inputs, min_maf=0, refine=0)
        neglog10p, nulls = result["pom_aspu_neglog10p"].values, result["pom_aspu_null"].values
    for name, values in zip(BANDS, neglog10p.reshape(-1, 3, 20_000).swapaxes(0, 1), strict=True):
        report(f"scan, 100 traits, {name}", values.ravel(), (1e-3, 1e-4, 1e-5))
    report("scan, 100 traits, all", neglog10p, (1e-3, 1e-4, 1e-5))
    print("Nulls at 1e-5:", pd.Series(nulls[neglog10p >= 5]).value_counts().to_dict())


def power():
    for signs in ((1, -1), (1,)):
        print("Every trait moves", "with alternating signs" if len(signs) > 1 else "the same way")
        effective_samples(signs)


def effective_samples(signs, n_traits=100, n_variants=100):
    """A small effect's mean z², over that of generalised least squares with the true covariance."""
    rng = np.random.default_rng(3)
    twins, true = Twins.draw(rng, n_traits), FAMILIES.pairs
    calls = dropped(rng, n_variants, BANDS["100+"]).astype(np.float32)
    steps = 0.12 * (calls - calls.mean(axis=1, keepdims=True)) / calls.std(axis=1, keepdims=True)
    deviations = residualise(twins.z, orthonormal_basis(twins.design)).std(axis=0)
    signs = np.resize(signs, n_traits)
    deviations *= signs
    oracle = np.empty((n_variants, n_traits))
    for trait, h in enumerate(twins.heritability):
        root = np.linalg.cholesky(true.matrix(2 * h * true.kinship + 0.1, N).toarray())
        whiten = np.linalg.inv(root)
        basis = np.linalg.qr(whiten @ twins.design)[0]
        g = residualise(whiten @ calls.T, basis)
        y = residualise(whiten @ (twins.z[:, [trait]] + deviations[trait] * steps.T), basis)
        oracle[:, trait] = (g * y).sum(axis=0) / np.linalg.norm(g, axis=0) / y.std(axis=0)
    unrelated = np.setdiff1d(np.arange(N), surplus_relatives(twins.pairs))
    choices = {"--mixed-model": (slice(None), twins.pairs), "--unrelated": (unrelated, None)}
    for (name, (people, pairs)), weights in product(choices.items(), ("auto", "off")):
        z = {model: np.empty_like(oracle) for model in ("pom", "linear")}
        for number, (variant, step) in enumerate(zip(calls, steps, strict=True)):
            tile = twins.tile(values=twins.z + np.outer(step, deviations), people=people)
            analysis = BlockScan(tile, MethodOptions(sample_weights=weights), pairs).analysis
            block, (panel,) = (
                analysis.block(Genotypes(variant[None, people])),
                analysis.tiles["traits"],
            )
            for model, found in z.items():
                found[number] = block.residuals(model).unit @ panel / panel.std(axis=0)
        for model, found in z.items():
            print(
                f"{name:14} {model:6} --sample-weights {weights:4}: effective sample "
                f"{((found @ signs).mean() / (oracle @ signs).mean()) ** 2:.2f} of the oracle's"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (level, kinds, sets, tail, power)}
    for name in sys.argv[1:] or parts:
        parts[name]()
