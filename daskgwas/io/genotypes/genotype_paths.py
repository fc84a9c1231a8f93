"""From what the user typed to genotype files: globs, prefixes and formats."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from daskgwas.errors import InputError, examples, suggestion

FORMATS = {
    ".bed": "plink1",
    ".pgen": "plink2",
    ".bgen": "bgen",
    ".vcf": "vcf",
    ".vcf.gz": "vcf",
    ".vcf.bgz": "vcf",
    ".bcf": "vcf",
}
_MAIN_FILE = {
    ".bim": ".bed",
    ".fam": ".bed",
    ".pvar": ".pgen",
    ".pvar.zst": ".pgen",
    ".psam": ".pgen",
}
_BY_PRODUCTS = (
    ".tbi",
    ".csi",
    ".bgi",
    ".sample",
    ".log",
    ".md5",
    ".nosex",
    ".info.gz",
    ".empiricalDose.vcf.gz",
)


def format_of(path: Path) -> str | None:
    if path.is_dir():
        is_zarr = (path / "zarr.json").is_file() or (path / ".zgroup").is_file()
        return "zarr" if is_zarr else None
    return next((name for end, name in FORMATS.items() if path.name.lower().endswith(end)), None)


def expand_paths(patterns: Iterable[str]) -> list[Path]:
    """Return the main file of each data set once. The matches of a glob are in natural order."""
    patterns = [os.path.expanduser(pattern) for pattern in patterns]
    # A shell that expands "chr*" also passes indexes and logs.
    wanted = [pattern for pattern in patterns if not pattern.endswith(_BY_PRODUCTS)] or patterns
    paths = [path for pattern in wanted for path in _expand(pattern)]
    return list({path.resolve(): path for path in paths}.values())


def _expand(pattern: str) -> list[Path]:
    path = Path(pattern)
    if path.exists() and (main := _main_file(path)):
        return [main]
    with_ending = [Path(pattern + end) for end in FORMATS if os.path.isfile(pattern + end)]
    found = with_ending or _recognised(map(Path, glob.glob(pattern)))
    if not found and path.is_dir():
        found = _recognised(path.iterdir())
    if len({format_of(match) for match in found}) > 1 and _share_a_stem(found):
        raise InputError(
            f"{pattern} names the same data in several formats: {examples(found)}. "
            "Add the ending of the one to read."
        )
    if found:
        return found
    if path.exists() or glob.glob(pattern):
        raise InputError(
            f"{pattern} is not a genotype file that daskgwas reads. Give {', '.join(FORMATS)}, "
            "VCF Zarr or a genotype store. plink2 --make-pgen converts most other formats."
        )
    neighbours = os.listdir(path.parent) if path.parent.is_dir() else []
    raise InputError(f"No genotype file matches {pattern}.{suggestion(path.name, neighbours)}")


def _main_file(path: Path) -> Path | None:
    if format_of(path):
        return path
    for ending, main_ending in _MAIN_FILE.items():
        if path.name.endswith(ending):
            stem = path.name.removesuffix(ending)
            mains = [path.with_name(stem + end) for end in (main_ending, ".pgen")]
            return next((main for main in mains if main.is_file()), None)
    return None


def _recognised(paths: Iterable[Path]) -> list[Path]:
    visible = (path for path in paths if not path.name.startswith("."))
    wanted = (path for path in visible if not path.name.endswith(_BY_PRODUCTS))
    mains = {main for path in wanted if (main := _main_file(path))}
    return sorted(mains, key=_natural_key)


def _natural_key(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(path))


def _share_a_stem(paths: list[Path]) -> bool:
    stems = {Path(str(path).removesuffix(".gz")).with_suffix("") for path in paths}
    return len(stems) < len(paths)
