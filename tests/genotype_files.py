"""Write the same small study in every genotype format, and read any of them back whole."""

import gzip
import struct
import tempfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.options.variants import VariantOptions
from daskgwas.pipelines.imports.genotype_input import open_genotypes
from daskgwas.runtime.stage import Graph


@dataclass(frozen=True)
class Calls:
    """`dosages` is (variants, samples), and counts the allele G."""

    dosages: np.ndarray
    ids: list[str]
    variants: pd.DataFrame
    sex: list[int]

    def part(self, variants=slice(None), samples=slice(None)):
        return Calls(
            self.dosages[variants][:, samples],
            list(np.array(self.ids)[samples]),
            self.variants.iloc[variants].reset_index(drop=True),
            list(np.array(self.sex)[samples]),
        )

    def on(self, chromosomes):
        return replace(self, variants=self.variants.assign(chromosome=chromosomes))


def random_calls(n_variants=40, n_samples=23, missing=0.03, seed=0):
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0.1, 0.9, (n_variants, 1))
    dosages = rng.binomial(2, frequencies, (n_variants, n_samples)).astype(np.float32)
    dosages[rng.random(dosages.shape) < missing] = np.nan
    variants = pd.DataFrame(
        {
            "chromosome": (1 + 2 * np.arange(n_variants) // n_variants).astype(str),
            "position": 100 * np.arange(1, n_variants + 1),
            "variant_id": [f"rs{row}" for row in range(n_variants)],
        }
    )
    ids = [f"0{row}" for row in range(n_samples)]
    return Calls(dosages, ids, variants, [1 + row % 2 for row in range(n_samples)])


def write_bed(stem, calls):
    from bed_reader import to_bed

    path, variants = Path(f"{stem}.bed"), calls.variants
    properties = {
        "iid": calls.ids,
        "sex": calls.sex,
        "chromosome": variants["chromosome"],
        "bp_position": variants["position"],
        "sid": variants["variant_id"],
        "allele_1": ["G"] * len(variants),
        "allele_2": ["A"] * len(variants),
    }
    to_bed(path, calls.dosages.T.copy(), properties=properties, num_threads=1)
    return path


def write_pgen(stem, calls):
    import pgenlib

    path, values = Path(f"{stem}.pgen"), np.nan_to_num(calls.dosages, nan=-9).copy(order="C")
    fractional = bool((values % 1).any())
    with pgenlib.PgenWriter(
        bytes(path), len(calls.ids), len(values), False, dosage_present=fractional
    ) as writer:
        if fractional:
            writer.append_dosages_batch(values.astype(np.float32))
        else:
            writer.append_biallelic_batch(values.astype(np.int8))
    people = [f"{iid}\t{sex}\n" for iid, sex in zip(calls.ids, calls.sex, strict=True)]
    path.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(people))
    lines = ["\t".join(map(str, row)) + "\tA\tG\n" for row in calls.variants.to_numpy()]
    path.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    return path


def write_bgen(stem, calls, ids=True, **settings):
    from bgen import BgenWriter

    path = Path(f"{stem}.bgen")
    with BgenWriter(path, len(calls.ids), samples=calls.ids if ids else [], **settings) as writer:
        for (chromosome, position, name), row in zip(
            calls.variants.to_numpy(), calls.dosages, strict=True
        ):
            chances = np.where(np.isnan(row)[:, None], np.nan, row[:, None] == np.arange(3))
            writer.add_variant(name, name, chromosome, position, ["A", "G"], chances)
    return path


def vcf_text(ids, records, header=()):
    """Each record is (chromosome, position, ID, ALT, INFO, FORMAT, *calls)."""
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name}>" for name in dict.fromkeys(record[0] for record in records)),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        *header,
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]),
    ]
    for chromosome, position, name, alternative, *rest in records:
        lines.append(
            "\t".join([chromosome, str(position), name, "A", alternative, ".", ".", *rest])
        )
    return ("\n".join(lines) + "\n").encode()


def calls_as_vcf(calls):
    spellings = np.array(["0/0", "0/1", "1|1", "./."])[
        np.nan_to_num(calls.dosages, nan=3).astype(int)
    ]
    rows = zip(calls.variants.to_numpy(), spellings, strict=True)
    return vcf_text(calls.ids, [(*variant, "G", ".", "GT", *row) for variant, row in rows])


def bgzip(content, block_bytes=60_000):
    parts = [content[first : first + block_bytes] for first in range(0, len(content), block_bytes)]
    blocks = []
    for part in [*parts, b""]:
        packed = zlib.compress(part, wbits=-15)
        header = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack(
            "<H", len(packed) + 25
        )
        blocks.append(header + packed + struct.pack("<2I", zlib.crc32(part), len(part)))
    return b"".join(blocks)


def _written(path, content):
    Path(path).write_bytes(content)
    return Path(path)


def as_bcf(vcf, path):
    import cyvcf2

    reader = cyvcf2.VCF(str(vcf))
    writer = cyvcf2.Writer(str(path), reader, mode="wb")
    for record in reader:
        writer.write_record(record)
    writer.close()
    return Path(path)


def write_vcf_zarr(stem, calls):
    from bio2zarr import plink

    path = Path(f"{stem}.vcz")
    plink.convert(write_bed(f"{stem}_source", calls).with_suffix(""), path, variants_chunk_size=16)
    return path


WRITERS = {
    "bed": write_bed,
    "pgen": write_pgen,
    "bgen": write_bgen,
    "vcf": lambda stem, calls: _written(f"{stem}.vcf", calls_as_vcf(calls)),
    "bgzf": lambda stem, calls: _written(f"{stem}.vcf.gz", bgzip(calls_as_vcf(calls))),
    "gzip": lambda stem, calls: _written(f"{stem}.vcf.gz", gzip.compress(calls_as_vcf(calls))),
    "bcf": lambda stem, calls: as_bcf(WRITERS["vcf"](stem, calls), f"{stem}.bcf"),
    "vcz": write_vcf_zarr,
}


def opened(genotypes, **options):
    return open_genotypes(VariantOptions(genotypes=genotypes, **options))


def read_whole(genotypes, rows=None, **options):
    """Import as a scan does. Return the input, its variants and its genotypes."""
    source = opened(genotypes, **options)
    rows = np.arange(len(source.samples)) if rows is None else np.array(rows)
    with tempfile.TemporaryDirectory() as folder:
        for stage in source.import_stages(rows, Path(folder, "store"), Path(folder, "work")):
            Graph([stage]).run_here()
        store = source.source(rows, Path(folder, "store"))
        return source, store.variants(0, store.n_variants), store.read(0, store.n_variants)
