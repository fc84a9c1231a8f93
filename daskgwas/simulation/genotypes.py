"""Synthetic genotypes in blocks of linkage disequilibrium."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.io.exports.output import text_output
from daskgwas.models.genotypes import Genotypes
from daskgwas.simulation.families import Families

BLOCK = 30
_BED_MAGIC = bytes([0x6C, 0x1B, 0x01])
# PLINK's two bits for 0, 1 and 2 copies of the first allele, and for a missing call (-1).
_BED_CODES = np.array([3, 2, 0, 1], dtype=np.uint8)
# Roughly those of the autosomes, in megabases.
_CHROMOSOME_LENGTHS = np.geomspace(250, 50, 22).astype(int)


@dataclass(frozen=True)
class Ancestry:
    """Two populations whose allele frequencies have drifted apart (Balding and Nichols)."""

    second: Booleans
    fst: float

    def frequencies(self, rng: np.random.Generator, ancestral: Floats) -> Floats:
        """Turn a last axis of length 1 into each sample's frequency."""
        size = (1 - self.fst) / self.fst
        shape = (*ancestral.shape[:-1], 2)
        return rng.beta(ancestral * size, (1 - ancestral) * size, shape)[..., 1 * self.second]


def linked_calls(
    rng: np.random.Generator,
    n_variants: int,
    n_samples: int,
    lowest_maf: float = 0.05,
    ancestry: Ancestry | None = None,
    families: Families | None = None,
) -> Integers:
    """Return (variants, samples) int8 calls. Each run of `BLOCK` variants is correlated.

    A haplotype carries an allele where a latent normal, shared in part with the rest of its
    block, is below the allele's quantile.
    """
    from scipy.special import ndtri

    n_blocks = -(-n_variants // BLOCK)
    shared = rng.uniform(0.3, 1, (n_blocks, BLOCK, 1)).astype(np.float32) ** 0.25
    frequency = rng.uniform(lowest_maf, 0.5, (n_blocks, 1, 1))
    frequency = (frequency * rng.lognormal(0, 0.15, shared.shape)).clip(lowest_maf, 0.5)
    own = frequency if ancestry is None else ancestry.frequencies(rng, frequency)
    cut = ndtri(own).astype(np.float32)
    calls = np.zeros((n_blocks, BLOCK, n_samples), dtype=np.int8)
    for _ in range(2):
        latent = rng.standard_normal(calls.shape, dtype=np.float32) * np.sqrt(1 - shared**2)
        latent += shared * rng.standard_normal((n_blocks, 1, n_samples), dtype=np.float32)
        calls += families.inherit(rng, latent < cut) if families else latent < cut
    return calls.reshape(-1, n_samples)[:n_variants]


def linked_batches(
    rng: np.random.Generator,
    n_variants: int,
    n_samples: int,
    lowest_maf: float = 0.05,
    ancestry: Ancestry | None = None,
    families: Families | None = None,
) -> Iterator[Integers]:
    """Yield `linked_calls` in batches of bounded size."""
    batch = BLOCK * max(1, 2**22 // (BLOCK * n_samples))
    for start in range(0, n_variants, batch):
        size = min(batch, n_variants - start)
        yield linked_calls(rng, size, n_samples, lowest_maf, ancestry, families)


def imputed(rng: np.random.Generator, calls: Floats | Integers, certainty: float) -> Genotypes:
    """Blur calls with Dirichlet probabilities whose mean at the true genotype is `certainty`."""
    true = calls[:, None, :] == np.arange(3)[:, None]
    chances = rng.standard_gamma(np.where(true, certainty, (1 - certainty) / 2))
    chances = (chances / chances.sum(axis=1, keepdims=True)).astype(np.float32)
    return Genotypes((chances[:, 1] + 2 * chances[:, 2]).clip(0, 2), chances[:, 1])


def variant_table(n_variants: int) -> pd.DataFrame:
    """Spread variants over the autosomes, with those of a block 4 kb apart."""
    block, within = np.divmod(np.arange(n_variants), BLOCK)
    ends = _CHROMOSOME_LENGTHS.cumsum() * 1_000_000
    spacing = ends[-1] // (block[-1] + 1)
    chromosome = np.searchsorted(ends, block * spacing, side="right")
    offset = block * spacing - np.append(0, ends)[chromosome]
    return pd.DataFrame(
        {
            "chromosome": chromosome + 1,
            "position": 1 + offset + within * min(4000, spacing // BLOCK),
            "variant_id": [f"snp{number + 1}" for number in range(n_variants)],
        }
    )


def write_plink(prefix: Path, batches: Iterable[Integers], sample_ids: list[str]) -> Path:
    """Write batches of (variants, samples) calls, -1 where missing, and return the .bed's path."""
    bed, n_variants = Path(f"{prefix}.bed"), 0
    with bed.open("wb") as file:
        file.write(_BED_MAGIC)
        for calls in batches:
            codes = np.pad(_BED_CODES[calls], [(0, 0), (0, -calls.shape[1] % 4)])
            packed = codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
            file.write(packed.tobytes())
            n_variants += len(calls)
    with Path(f"{prefix}.bim").open("w") as file:
        for chromosome, position, name in variant_table(n_variants).itertuples(index=False):
            file.write(f"{chromosome}\t{name}\t0\t{position}\tA\tG\n")
    Path(f"{prefix}.fam").write_text("".join(f"{name} {name} 0 0 0 -9\n" for name in sample_ids))
    return bed


def write_vcf(
    path: Path, batches: Iterable[Genotypes], sample_ids: list[str], n_variants: int
) -> Path:
    """Write genotype probabilities, to three decimals."""
    variants = variant_table(n_variants).itertuples(index=False)
    fixed = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    with text_output(path) as file:
        file.write("##fileformat=VCFv4.3\n")
        file.writelines(f"##contig=<ID={number}>\n" for number in range(1, 23))
        file.write('##FORMAT=<ID=GP,Number=G,Type=Float,Description="Genotype probabilities">\n')
        file.write("\t".join([*fixed, *sample_ids]) + "\n")
        for batch in batches:
            for fields in _probability_fields(batch):
                chromosome, position, name = next(variants)
                file.write(f"{chromosome}\t{position}\t{name}\tG\tA\t.\t.\t.\tGP\t{fields}\n")
    return path


def _probability_fields(genotypes: Genotypes) -> Iterator[str]:
    texts = np.array([f"{step / 1000:.3f}," for step in range(1001)], dtype="S6")
    for chances in genotypes.probabilities():
        # Rounding the running sums keeps the total at exactly 1.
        steps = np.diff((1000 * chances.T.cumsum(axis=1)).round().astype(int), prepend=0)
        characters = np.ascontiguousarray(texts[steps]).view(np.uint8)
        characters[:, -1] = ord("\t")
        yield characters.tobytes()[:-1].decode()
