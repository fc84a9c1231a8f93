"""Read the lines of a text file, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zstandard

from daskgwas.errors import InputError, suggestion

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x00\x1a]")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")


@contextmanager
def open_bytes(path: str | Path) -> Iterator[Any]:
    """Open a file as a stream that can be rewound, unpacking it if it is compressed."""
    try:
        with open(path, "rb") as file:
            stream: Any = file if file.seekable() else io.BytesIO(file.read())
            yield _unpacked(stream)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_nearest_file(Path(path))}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give a file.") from None
    except (EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError, gzip.BadGzipFile):
        raise InputError(f"{path} is damaged or cut off. Copy or download it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def decode_lines(stream: Any, source: str) -> list[str]:
    """Return every line without its end. Text that is not Unicode is taken as Western European."""
    for encoding in _likely_encodings(stream.read(4096), source):
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding=encoding)
        try:
            return [tidy(line.rstrip("\n")) for line in text]
        except UnicodeError:
            continue
        finally:
            text.detach()
    raise InputError(f"{source} is damaged or cut off. Save it again as UTF-8 text.")


def tidy(text: str) -> str:
    """Remove invisible marks, and give accented letters one spelling."""
    if text.isascii() and "\x00" not in text and "\x1a" not in text:
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")


def _unpacked(stream: Any) -> Any:
    start = stream.read(10)
    stream.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        return bz2.BZ2File(stream)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return io.BytesIO(_zstd_frames(stream.read()))
    return stream


def _zstd_frames(packed: bytes) -> bytes:
    # The library's stream reader accepts a frame that is cut off.
    parts = []
    while packed:
        frame = zstandard.ZstdDecompressor().decompressobj()
        parts.append(frame.decompress(packed))
        if not frame.eof:
            raise EOFError
        packed = frame.unused_data
    return b"".join(parts)


def _likely_encodings(start: bytes, source: str) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return [encoding]
    for zeros, others, encoding in (
        (start[1::2], start[::2], "utf-16-le"),
        (start[::2], start[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in others:
            return [encoding]
    if len(_CONTROL_BYTES.findall(start)) > 1 + len(start) // 25:
        raise InputError(f"{source} is not a text file. Save it as CSV, TSV or .xlsx.")
    return ["utf-8", "cp1252", "latin-1"]


def _nearest_file(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        names = []
    return suggestion(path.name, names[:5000]) or " Check the path."
