"""What the ## lines of a VCF, a .pvar or VCF Zarr declare."""

import re
from collections.abc import Iterable

from daskgwas.io.genotypes.chromosomes import ChromosomeSet

_FIELD = re.compile(r'(\w+)=("(?:\\.|[^"\\])*"|[^,>]*)')


def declarations(lines: Iterable[str], kind: str) -> list[dict[str, str]]:
    """Return the fields of each line `##kind=<KEY=VALUE,...>`. Keys may come in any order."""
    start = f"##{kind}=<"
    return [
        {key: value.strip('"') for key, value in _FIELD.findall(line, len(start))}
        for line in lines
        if line.startswith(start)
    ]


def declared_ids(lines: Iterable[str], kind: str) -> list[str]:
    return [fields["ID"] for fields in declarations(lines, kind) if "ID" in fields]


def declared_chromosomes(lines: Iterable[str]) -> ChromosomeSet | None:
    """Read plink2's ##chrSet line."""
    for fields in declarations(lines, "chrSet"):
        for key, haploid in (("autosomePairCt", False), ("haploidAutosomeCt", True)):
            if fields.get(key, "").isdecimal():
                return ChromosomeSet(int(fields[key]), haploid)
    return None
