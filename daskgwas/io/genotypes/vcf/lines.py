"""The lines of a VCF in pieces, for plain text and BGZF alike, with no need of an index."""

import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from daskgwas.io.genotypes.byte_ranges import stream_bytes
from daskgwas.io.genotypes.genotype_file import Piece, damaged

Compression = Literal["none", "gzip", "bgzf"]

_BLOCK_START = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00", re.DOTALL)
_BLOCK_HEADER_BYTES, _LARGEST_BLOCK = 18, 1 << 16
_LAST_BLOCK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_READ_BYTES = 1 << 20
PIECE_BYTES = {"none": 1 << 25, "bgzf": 1 << 22}


def compression_of(path: Path) -> Compression:
    """Tell the compression from the content, and refuse a BGZF file without its end."""
    with path.open("rb") as file:
        start = file.read(_BLOCK_HEADER_BYTES)
        if not _BLOCK_START.match(start):
            return "gzip" if start.startswith(b"\x1f\x8b") else "none"
        file.seek(max(0, path.stat().st_size - len(_LAST_BLOCK)))
        if file.read() != _LAST_BLOCK:
            raise damaged(path, "it lacks the block that ends every bgzip file")
    return "bgzf"


def byte_pieces(path: Path, compression: Compression) -> list[Piece]:
    size = path.stat().st_size
    step = PIECE_BYTES.get(compression, size)
    return [Piece(None, None, begin, min(begin + step, size)) for begin in range(0, size, step)]


def piece_lines(path: Path, compression: Compression, piece: Piece) -> Iterator[bytes]:
    """Yield the lines that follow each line end in a piece, and the file's first line."""
    skipping, unfinished = piece.begin > 0, []
    for text, inside in _texts(path, compression, piece):
        if skipping:
            if not inside:
                return
            _, line_end, text = text.partition(b"\n")
            skipping = not line_end
        first, *others = text.split(b"\n")
        unfinished.append(first)
        if others:
            yield b"".join(unfinished)
            if not inside:
                return
            yield from others[:-1]
            unfinished = others[-1:]
    yield b"".join(unfinished)


def _texts(path: Path, compression: Compression, piece: Piece) -> Iterator[tuple[bytes, bool]]:
    """Yield text from the start of a piece onwards, and whether it lies in the piece."""
    try:
        with path.open("rb") as file:
            file.seek(piece.begin)
            if compression == "bgzf":
                yield from _blocks(file, piece)
            elif compression == "gzip":
                yield from ((text, True) for text in stream_bytes(path, _READ_BYTES))
            else:
                while True:
                    left = piece.end - file.tell()
                    if not (text := file.read(min(left, _READ_BYTES) if left > 0 else _READ_BYTES)):
                        return
                    yield text, left > 0
    except (EOFError, zlib.error) as error:
        raise damaged(path, error) from None


def _blocks(file: BinaryIO, piece: Piece) -> Iterator[tuple[bytes, bool]]:
    found = _BLOCK_START.search(file.read(_LARGEST_BLOCK + _BLOCK_HEADER_BYTES))
    if not found:
        if file.read(1):
            raise EOFError(f"no compressed block starts near byte {piece.begin:,}")
        return
    offset = file.seek(piece.begin + found.start())
    while header := file.read(_BLOCK_HEADER_BYTES):
        if not _BLOCK_START.match(header):
            raise EOFError(f"no compressed block starts at byte {offset:,}")
        size = int.from_bytes(header[-2:], "little") + 1
        block = header + file.read(max(0, size - len(header)))
        yield zlib.decompress(block, wbits=31), offset < piece.end
        offset += size
