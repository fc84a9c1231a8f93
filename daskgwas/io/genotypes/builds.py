"""The human genome build that a VCF header or a file's name states."""

import re
from collections.abc import Mapping, Sequence

from daskgwas.io.genotypes.chromosomes import normalise_chromosome
from daskgwas.io.genotypes.vcf.header import declarations

_NAMES = {
    "GRCh38": r"grch38|ncbi38|hg38|hs38|assembly38|(?<![a-z0-9])b38",
    "GRCh37": r"grch37|ncbi37|hg19|hs37|g1k_v37|assembly19|(?<![a-z0-9])b37",
    "NCBI36": r"ncbi36|hg18|assembly18|(?<![a-z0-9])b36",
    "T2T-CHM13": r"chm13",
}
_LENGTHS = {
    ("1", 248_956_422): "GRCh38",
    ("22", 50_818_468): "GRCh38",
    ("X", 156_040_895): "GRCh38",
    ("1", 249_250_621): "GRCh37",
    ("22", 51_304_566): "GRCh37",
    ("X", 155_270_560): "GRCh37",
    ("1", 247_249_719): "NCBI36",
}


def build_from_lengths(lengths: Mapping[str, int]) -> str | None:
    keys = ((normalise_chromosome(name), length) for name, length in lengths.items())
    return _only({_LENGTHS[key] for key in keys if key in _LENGTHS})


def build_from_header(lines: Sequence[str]) -> str | None:
    """Trust the contigs' lengths first, then their assembly, then the name of the reference."""
    contigs = declarations(lines, "contig")
    lengths = {
        c.get("ID", ""): int(c["length"]) for c in contigs if c.get("length", "").isdecimal()
    }
    assemblies = {contig.get("assembly", "") for contig in contigs}
    references = {line for line in lines if line.startswith(("##reference", "##assembly"))}
    return build_from_lengths(lengths) or named_build(*assemblies) or named_build(*references)


def named_build(*texts: str) -> str | None:
    """Return the build that some texts name, if they name exactly one."""
    text = " ".join(texts).lower()
    return _only({build for build, pattern in _NAMES.items() if re.search(pattern, text)})


def _only(builds: set[str]) -> str | None:
    return builds.pop() if len(builds) == 1 else None
