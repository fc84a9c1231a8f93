"""Scratch files for variants that are read before their rows in the store are known."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zstandard

from daskgwas.errors import RunError
from daskgwas.io.genotypes.coded_genotypes import CodedGenotypes
from daskgwas.io.genotypes.genotype_file import PIECE_VARIANTS, VARIANT_COLUMNS, as_variant_table
from daskgwas.stores.genotypes.writer import Block
from daskgwas.stores.whole_files import whole_file


def spool_path(folder: Path, task: int, number: int) -> Path:
    return folder / f"{task}.{number}.zst"


def write_spools(folder: Path, task: int, blocks: Iterable[Block]) -> list[int]:
    """Write the blocks to as many files as they need. Return the number of variants in each."""
    folder.mkdir(parents=True, exist_ok=True)
    sizes: list[int] = []
    remaining = (block for block in blocks if len(block[0]))
    for first in remaining:
        compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        with (
            whole_file(spool_path(folder, task, len(sizes))) as partial,
            compressor.stream_writer(partial.open("wb")) as file,
        ):
            size = _write_block(file, first)
            while size < PIECE_VARIANTS and (block := next(remaining, None)):
                size += _write_block(file, block)
        sizes.append(size)
    return sizes


def read_spool(path: Path, n_variants: int) -> Iterator[Block]:
    try:
        with zstandard.ZstdDecompressor().stream_reader(path.open("rb")) as file:
            while n_variants:
                block = _read_block(file)
                n_variants -= len(block[0])
                if not n_variants:
                    file.read(1)  # The checksum comes last.
                yield block
    except (OSError, ValueError, zstandard.ZstdError) as error:
        raise RunError(f"Cannot read {path} ({error}). Start again with --force.") from None


def _write_block(file: Any, block: Block) -> int:
    variants, genotypes = block
    arrays = {name: array for name, array in vars(genotypes).items() if array is not None}
    header = {
        "variants": {name: variants[name].tolist() for name in VARIANT_COLUMNS},
        "shape": genotypes.values.shape,
        "dtypes": {name: array.dtype.str for name, array in arrays.items()},
    }
    text = json.dumps(header).encode()
    file.write(len(text).to_bytes(8, "little") + text)
    for array in arrays.values():
        file.write(array.tobytes())
    return len(variants)


def _read_block(file: Any) -> Block:
    header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
    n_variants, n_samples = header["shape"]
    arrays = {}
    for name, dtype in header["dtypes"].items():
        content = file.read(n_variants * n_samples * np.dtype(dtype).itemsize)
        arrays[name] = np.frombuffer(content, dtype).reshape(n_variants, n_samples)
    return as_variant_table(header["variants"]), CodedGenotypes(**arrays)
