"""Do the batches of `daskgwas simulate papers` give the right rates, and honest errors?

Takes one setting of Zhang et al.'s Table 7: AR-1 traits, r = 0.5, k = 10, SNP 1. Its data sets come
from the plain simulation or the batch sampler, and go to the plain tests or those of daskgwas.

    python -m benchmarks.batch_sampler
"""

from collections.abc import Callable

import numpy as np

from benchmarks import plain_papers as plain
from daskgwas.arrays import Floats, Integers
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.papers import sampling, zhang
from daskgwas.simulation.papers.experiment import count
from daskgwas.simulation.rates import Rate

TESTS = {"Score": "gee-score", "SPU(3)": "gee-aspu:3", "SPU(inf)": "gee-aspu:inf"}
BATCH = 50

# Traits, and (replicates, samples) genotypes.
Batch = tuple[Floats, Floats]


def plain_data(rng: plain.Rng, size: int) -> Batch:
    traits, snp = plain.zhang_study("AR-1", 0.5, 10, rng)
    return traits, snp[None]


def sampler_data(rng: plain.Rng, size: int) -> Batch:
    traits, markers = zhang.draw_study(rng, size, sampling.autoregressive(10, 0.5), "weak")
    return traits, markers[0]


def plain_tests(traits: Floats, snps: Floats, rng: plain.Rng) -> list[int]:
    outcomes = [plain.gee_tests(traits, snp.astype(float), rng) for snp in snps]
    return [sum(outcome[test] for outcome in outcomes) for test in TESTS]


def our_tests(traits: Floats, snps: Floats, rng: plain.Rng) -> list[int]:
    options = MethodOptions(test=("gee-score", "gee-aspu"), scale="none", null="gaussian")
    found = BlockScan.of(traits, options).test(Genotypes(snps.astype(np.float32)), rng)
    return list(count(found, TESTS).values())


def run(
    rng: plain.Rng, draw: Callable[[plain.Rng, int], Batch], batches: int, size: int, both: bool
) -> Integers:
    """Print the rates, and return the last implementation's (batches, tests) rejections."""
    testers = [plain_tests, our_tests] if both else [plain_tests]
    studies = (draw(rng, size) for _ in range(batches))
    counts = np.array([[test(*study, rng) for test in testers] for study in studies]).swapaxes(0, 1)
    rows = {test.__name__: own for test, own in zip(testers, counts, strict=True)}
    if both:
        rows["difference"] = counts[1] - counts[0]
    print(f"{draw.__name__}, {batches:,} batches of {size}")
    for name, own in rows.items():
        rates = 100 * own / size
        cells = zip(TESTS, rates.mean(axis=0), rates.std(axis=0, ddof=1), strict=True)
        texts = [f"{test} {mean:.2f} ± {spread / batches**0.5:.2f}" for test, mean, spread in cells]
        print(f"  {name}: {', '.join(texts)}", flush=True)
    return counts[-1]


def check_errors(rng: plain.Rng, rejected: Integers) -> None:
    """Resample a few batches, and see how far their rate lies from that of all."""
    truth = rejected.mean() / BATCH
    inflation = rejected.var(ddof=1) / (BATCH * truth * (1 - truth))
    print(f"A batch of SPU(3) has {inflation:.2f} times the binomial variance")
    for batches in (8, 10, 20, 40):
        rates = [Rate.of(few, [BATCH] * batches) for few in rng.choice(rejected, (50_000, batches))]
        z = np.abs([(rate.rate - truth) / rate.standard_error for rate in rates])
        print(
            f"  {batches} batches: RMS z {np.sqrt(np.square(z).mean()):.2f}, "
            f"beyond 2 errors {(z > 2).mean():.1%}, beyond 3 {(z > 3).mean():.2%}"
        )


def main() -> None:
    rng = np.random.default_rng(0)
    run(rng, plain_data, 40_000, 1, both=False)
    run(rng, sampler_data, 40_000, 1, both=False)
    run(rng, plain_data, 2000, 1, both=True)
    check_errors(rng, run(rng, sampler_data, 1000, BATCH, both=True)[:, 1])


if __name__ == "__main__":
    main()
