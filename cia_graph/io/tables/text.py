"""The one place where a file's bytes become text."""

import codecs
import gzip
import io
import json
import zlib
from pathlib import Path
from typing import Any

from cia_graph.errors import InputError, warn
from cia_graph.io import limits

# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CHUNK = 1 << 24


def suffix(path: Path) -> str:
    """The suffix that gives a file's format: ".csv" for "Edges.CSV.gz"."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if its name ends in ".gz"."""
    chunks, size = [], 0
    try:
        limits.check_size(path, packed := path.stat().st_size)
        with _open(path) as file:
            while chunk := file.read(_CHUNK):
                size += len(chunk)
                limits.check_size(path, size, packed=packed or None)
                chunks.append(chunk)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from error
    return b"".join(chunks)


def read_start(path: Path, size: int = 1 << 18) -> str:
    """The start of a file as text, to tell its format by. Empty if it cannot be read."""
    if not path.is_file():  # What is read from a pipe is gone.
        return ""
    try:
        with _open(path) as file:
            content = file.read(size)
    except (OSError, EOFError, zlib.error):
        return ""
    return content.decode(_marked_encoding(content) or "utf-8", errors="replace")


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, with "\\n" ending each line. A byte-order mark overrules ``encoding``."""
    content = read_bytes(path)
    encoding = _marked_encoding(content) or encoding
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"there is no text encoding {encoding!r}") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(f"{path}, line {line}: not valid {encoding} text") from error
        text, remedy = _best_reading(content)
        if "\0" not in text:
            message = f"{path}, line {line}: not UTF-8, so {remedy}"
            warn(f"{message}; if names look wrong, give --encoding")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data; run `git lfs pull`")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_json(path: Path, encoding: str | None = None) -> Any:
    """The value in a JSON file."""
    text = read_text(path, encoding)
    try:
        return json.loads(text)
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply to be read") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error


def _open(path: Path) -> io.BufferedIOBase:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")


def _best_reading(content: bytes) -> tuple[str, str]:
    """The text of bytes that are not all UTF-8, and what was done to get it."""
    text = content.decode("utf-8", errors="replace")
    n_bad, n_not_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    if 2 * n_bad < n_not_ascii:
        return text, "stray bytes are replaced"
    return content.decode("cp1252", errors="replace"), "read as Windows-1252"


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by the zero in every other byte of digits and commas.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if min(even, odd) * 10 < max(even, odd) > len(content[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
