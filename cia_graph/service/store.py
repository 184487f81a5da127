"""Named pieces of bytes in a folder, which outlast a crash and which several processes share.

SQLite does the locking and the journalling. It has its rollback journal here, and not its
write-ahead log: with that, a look at a damaged store would write to it, and a damaged log would
lose its last commits without a word.
"""

from __future__ import annotations

import errno
import hashlib
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from cia_graph.service.refusal import Refusal

FILE = "cia-graph-state.sqlite"
# An update may have to wait for several others. A read waits only while one is being written.
UPDATE_WAIT_SECONDS, READ_WAIT_SECONDS = 60.0, 5.0

_FORMAT = 1
_SCHEMA = f"""
    PRAGMA auto_vacuum = FULL;
    PRAGMA user_version = {_FORMAT};
    CREATE TABLE revision (digest TEXT NOT NULL);
    CREATE TABLE parts (name TEXT PRIMARY KEY, content BLOB NOT NULL);
    INSERT INTO revision VALUES ('');
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

Parts: TypeAlias = dict[str, bytes]


class Contents(NamedTuple):
    """All that a store holds. The revision is a digest of the parts, and so their checksum too."""

    revision: str
    parts: Parts

    @classmethod
    def of(cls, parts: Parts) -> Contents:
        """These parts, with their revision."""
        digest = hashlib.sha256()
        for name, content in sorted(parts.items()):
            digest.update(f"{name} {len(content)} ".encode())
            digest.update(content)
        return cls(digest.hexdigest(), parts)


class StorageError(Refusal):
    """The disk, or what is on it, is at fault, and not the request."""

    def __init__(self, message: str, *, is_full: bool = False) -> None:
        code, status = ("DiskFull", 507) if is_full else ("StateUnavailable", 503)
        super().__init__(code, message, status)


class Store:
    """The store in a folder. Every method raises ``StorageError`` if it cannot be used."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self._file, self._journal = self.folder / FILE, self.folder / f"{FILE}-journal"

    def open(self, first: Parts) -> Contents:
        """What it holds, checked throughout and not written to. A new one starts with ``first``."""
        with storage_errors("the state folder"):
            if self.folder.exists() and not self.folder.is_dir():
                raise StorageError("the state folder is a file, and not a folder")
            if self._journal.exists() and not self._file.exists():
                raise _damaged(f"it has a journal, but no {FILE}")
            if not self._file.exists():
                self._create(first)
            if not all(os.access(path, os.W_OK) for path in (self.folder, self._file)):
                raise StorageError("the state folder cannot be written to")
            while (contents := self._inspect()) is None:
                pass
            return contents

    def revision(self) -> str:
        """The revision of the last update by any process. It is quick to ask for."""
        with storage_errors("the state folder"), _connected(self._file) as database:
            return _revision(database)

    def read(self) -> Contents:
        """What it holds now."""
        with storage_errors("the state folder"), _connected(self._file) as database:
            database.execute("BEGIN")
            return _read(database)

    @contextmanager
    def updating(self) -> Iterator[tuple[Contents, Callable[[Parts], Contents]]]:
        """What it holds, and a function that replaces that and returns once it is on the disk.

        No other process can update it meanwhile.
        """
        with (
            storage_errors("the state folder"),
            _connected(self._file, wait=UPDATE_WAIT_SECONDS) as database,
        ):
            # A commit is the journal's removal, and only EXTRA waits for that to reach the disk.
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("BEGIN IMMEDIATE")
            before = _read(database)
            yield before, lambda parts: _commit(database, before.parts, parts)

    def _create(self, parts: Parts) -> None:
        """The file appears whole, so that an empty one is known to be damaged, and is not new."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
            with _connected(new := Path(scratch, FILE), "rwc") as database:
                database.executescript(f"{_SCHEMA} BEGIN;")
                _commit(database, {}, parts)
            with suppress(FileExistsError):  # Another process was first.
                os.link(new, self._file)

    def _inspect(self) -> Contents | None:
        """None if another process got in the way, and it must be tried again."""
        try:
            return _checked(self._file, "ro")
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
        # A crash cut an update short. To undo that is to write, so it is tried on a copy first.
        with tempfile.TemporaryDirectory() as scratch, suppress(FileNotFoundError):
            journal = Path(shutil.copy(self._journal, scratch))
            copy = Path(shutil.copy(self._file, scratch))
            if journal.read_bytes() == self._journal.read_bytes():
                return _checked(copy, "rw")
        return None


@contextmanager
def storage_errors(place: str) -> Iterator[None]:
    """Raise what the system or SQLite says of this place as a ``StorageError``."""
    full = StorageError(f"the disk of {place} is full, so nothing has changed", is_full=True)
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise full from error
        raise StorageError(f"{place} cannot be used: {error.strerror}") from error
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        # An error with no code is Python's, at text in the file that is not UTF-8.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code == sqlite3.SQLITE_FULL:
            raise full from error
        if code in _DAMAGE:
            raise _damaged(str(error)) from error
        why = "another process has kept it locked" if code == sqlite3.SQLITE_BUSY else error
        raise StorageError(f"{place} cannot be used: {why}") from error


def _damaged(why: str) -> StorageError:
    return StorageError(f"the state folder is damaged: {why}")


def _connected(
    file: Path, mode: str = "rw", wait: float = READ_WAIT_SECONDS
) -> closing[sqlite3.Connection]:
    """A connection for one use, since a long-lived one would not see that its file was removed.

    Closing it undoes whatever was not committed.
    """
    address = f"{file.as_uri()}?mode={mode}"
    return closing(sqlite3.connect(address, wait, isolation_level=None, uri=True))


def _checked(file: Path, mode: str) -> Contents:
    with _connected(file, mode, UPDATE_WAIT_SECONDS) as database:
        database.execute("BEGIN")
        if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise _damaged(verdict.splitlines()[-1])
        if database.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
            raise StorageError("the state folder was written by a later version of cia-graph")
        return _read(database)


def _revision(database: sqlite3.Connection) -> str:
    return str(database.execute("SELECT max(digest) FROM revision").fetchone()[0])


def _read(database: sqlite3.Connection) -> Contents:
    parts = dict(database.execute("SELECT name, content FROM parts"))
    are_sound = all(type(name) is str and type(content) is bytes for name, content in parts.items())
    # SQLite checks its own structure, and not the values.
    if not are_sound or (contents := Contents.of(parts)).revision != _revision(database):
        raise _damaged("its checksum is wrong")
    return contents


def _commit(database: sqlite3.Connection, before: Parts, parts: Parts) -> Contents:
    contents = Contents.of(parts)
    gone = [(name,) for name in before if name not in parts]
    changed = [(name, content) for name, content in parts.items() if content != before.get(name)]
    database.executemany("DELETE FROM parts WHERE name = ?", gone)
    database.executemany("REPLACE INTO parts VALUES (?, ?)", changed)
    database.execute("UPDATE revision SET digest = ?", [contents.revision])
    database.execute("COMMIT")
    return contents
