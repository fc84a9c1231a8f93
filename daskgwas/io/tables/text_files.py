"""Read the lines of a text file, whatever its compression, encoding and line ends."""

import io
import math
import os
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes
from xopen import xopen

from daskgwas.errors import InputError, suggestion

# In order of preference. With a wider choice, European names are taken for other alphabets.
_ENCODINGS = ["ascii", "utf_8", "utf_32", "utf_16", "cp1252"]
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x00\x1a]")


def read_bytes(path: str | Path, limit: int = -1) -> bytes:
    """Return a file's content, or its first `limit` bytes, unpacked if it is compressed."""
    try:
        # Without its name a file goes by its content: browsers unpack a .gz and keep the name.
        with open(os.open(path, os.O_RDONLY), "rb") as file:
            try:
                return xopen(file, "rb", threads=0).read(limit)
            except MemoryError:
                raise
            except Exception as error:  # Each codec has an error type of its own.
                raise InputError(
                    f"{path} is damaged or cut off ({error}). Copy or download it again."
                ) from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_nearest_file(Path(path))}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give a file.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def encoding_of(content: bytes, source: str | Path) -> str:
    """Name the encoding in which these bytes are text."""
    # No limit on the library's measure of mess, which expects prose and not numbers.
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
    if not matches:
        raise InputError(f"{source} is not a text file, or is cut off. Save it as UTF-8 text.")
    return min((match.encoding for match in matches), key=_ENCODINGS.index)


def decode_text(content: bytes, source: str | Path) -> str:
    return tidy(content.decode(encoding_of(content, source)))


def decode_lines(content: bytes, source: str | Path) -> list[str]:
    """Return every line without its end."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding_of(content, source))
    return [tidy(line.rstrip("\n")) for line in text]


def read_lines(path: str | Path) -> list[str]:
    return decode_lines(read_bytes(path), path)


def tidy(text: str) -> str:
    """Remove invisible marks, and give accented letters one spelling."""
    if text.isascii() and "\x00" not in text and "\x1a" not in text:
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")


def _nearest_file(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        names = []
    return suggestion(path.name, names[:5000]) or " Check the path."
