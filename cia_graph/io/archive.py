"""A zip of plain arrays and one JSON document. Nothing in it can run."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cia_graph.errors import InputError
from cia_graph.io.atomic import atomic_write
from cia_graph.io.limits import check_size

MANIFEST = "manifest.json"
MOST_MEMBERS = 20_000
# A member's suffix gives its type: little-endian numbers, laid end to end.
_TYPES = {"f8": "<f8", "i8": "<i8", "b1": "?"}
_SUFFIXES = {"f": "f8", "i": "i8", "b": "b1"}
_LARGEST = 1e302
_ZIP_START = b"PK\x03\x04"
# Unpacking is much of the time to load, so a part is packed only if its start shrinks to this.
_SAMPLE_BYTES, _PACKED_SHARE = 1 << 16, 0.6


def is_archive(path: Path) -> bool:
    """Whether a file starts as an archive does, be the rest whole or not."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(30 + len(MANIFEST))
    return start.startswith(_ZIP_START) and start.endswith(MANIFEST.encode())


def write_archive(
    path: Path, manifest: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write atomically. The same content gives the same bytes."""
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:

        def add(name: str, content: bytes) -> None:
            sample = content[:_SAMPLE_BYTES]
            packs = len(zlib.compress(sample, 1)) < _PACKED_SHARE * len(sample)
            how = zipfile.ZIP_DEFLATED if packs else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(name), content, how, compresslevel=1)

        add(MANIFEST, json.dumps(manifest, allow_nan=False).encode())
        for name, values in arrays.items():
            suffix = _SUFFIXES[values.dtype.kind]
            add(f"{name}.{suffix}", values.astype(_TYPES[suffix]).tobytes())


def read_archive(
    path: Path, form: str, newest: int
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The manifest and the flat arrays of an archive in this format, up to the newest version."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            begun = _ZIP_START.startswith(file.read(len(_ZIP_START)))
        raise InputError(
            f"{path} is cut short: its end is missing" if begun else f"{path} is not a {form} file"
        )
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.filename: member for member in archive.infolist()}
            if len(members) > MOST_MEMBERS:
                raise InputError(f"{path} has more than the limit of {MOST_MEMBERS:,} parts")
            unpacked = sum(member.file_size for member in members.values())
            check_size(path, unpacked, packed=path.stat().st_size)

            def content(name: str) -> bytes:
                member = members.pop(name)
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile(f"{name} is packed in an unknown way")
                with archive.open(member) as file:
                    # No more is unpacked than was declared; a wrong size fails the checksum.
                    return file.read(member.file_size + 1)

            manifest = json.loads(content(MANIFEST)) if MANIFEST in members else None
            _check_version(path, manifest, form, newest)
            assert isinstance(manifest, dict)
            arrays = {}
            for member in list(members):
                name, _, suffix = member.rpartition(".")
                arrays[name] = np.frombuffer(content(member), _TYPES[suffix])
            return manifest, arrays
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        ValueError,
    ) as error:
        raise InputError(f"{path} is corrupt: {error}") from error


def _check_version(path: Path, manifest: object, form: str, newest: int) -> None:
    if not isinstance(manifest, dict) or manifest.get("format") != form:
        raise InputError(f"{path} is not a {form} file")
    version = manifest.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is corrupt: it has no format version")
    if version > newest:
        raise InputError(
            f"{path} was saved by a newer release, in format version {version}; this one reads up"
            f" to version {newest}, so upgrade cia-graph"
        )


class Parts:
    """The arrays of a file, each checked as it is taken."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._arrays = arrays

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def take(
        self, name: str, kind: str, size: int | None = None, below: int | None = None
    ) -> NDArray[Any]:
        values = self._arrays[name]
        fits = values.dtype.kind == kind and size in (None, len(values))
        if kind == "f" and fits:  # No fit gives numbers so near to overflow.
            fits = not ((np.abs(values) > _LARGEST) & np.isfinite(values)).any()
        if not fits or (below is not None and ((values < 0) | (values >= below)).any()):
            raise ValueError(f"its {name} does not fit the rest")
        return values

    def optional(
        self, name: str, kind: str, size: int, below: int | None = None
    ) -> NDArray[Any] | None:
        return self.take(name, kind, size, below) if name in self else None
