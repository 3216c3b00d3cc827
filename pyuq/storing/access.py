"""Opens a store's file for its one writer, or for a reader, on any file system.

The writer keeps the index of SQLite's write-ahead log in its own memory, so it needs no shared
`mmap`, and it needs no locks. A reader never gives SQLite the chance to change the files: it opens
an idle store as immutable, and reads a copy of any other.
"""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from pyuq.storing.database import APPLICATION, SCHEMA, STORE_VERSION, Database
from pyuq.system.files import try_lock

READ_ATTEMPTS = 20
# The sizes in bytes of the headers in https://sqlite.org/fileformat.html
_FILE_HEADER, _LOG_HEADER, _FRAME_HEADER = 100, 32, 24
_PARTS = {"": _FILE_HEADER, "-wal": _LOG_HEADER, "-journal": _LOG_HEADER}  # by the name's ending


class StoreChanged(OSError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"a run changed the store {str(path)!r} while it was read: read it again")


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _headers(path: Path) -> dict[str, bytes]:
    """Of the store's files that exist.

    They change when a writer starts or ends, and when it starts to overwrite its log.
    """
    found = {}
    for ending, size in _PARTS.items():
        with suppress(FileNotFoundError), _beside(path, ending).open("rb") as file:
            found[ending] = file.read(size)
    return found


def _check_length(path: Path) -> None:
    """SQLite would read zeros in place of the missing end of a file."""
    headers = _headers(path)
    header = headers.get("", b"")
    if not header.startswith(b"SQLite format 3") or "-journal" in headers:
        return
    page = int.from_bytes(header[16:18])
    page = 2**16 if page <= 1 else page
    length, pages = path.stat().st_size, int.from_bytes(header[28:32])
    missing = range(length // page + 1, max(pages, -(-length // page)) + 1)
    logged = set()
    if missing and "-wal" in headers:  # A run may have been killed while it lengthened the file.
        with (name := _beside(path, "-wal")).open("rb") as log:
            for start in range(_LOG_HEADER, name.stat().st_size, _FRAME_HEADER + page):
                log.seek(start)
                logged.add(int.from_bytes(log.read(4)))
    if not all(number in logged for number in missing):
        raise sqlite3.DatabaseError(
            f"it is cut short by {missing[-1] * page - length:,} bytes, as by a copy that was "
            "interrupted. Copy it again, with any -wal file that lies beside it"
        )


def _database(connection: sqlite3.Connection, path: Path, *, create: bool) -> Database:
    application, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if create and not (application or version or tables):
        connection.executescript(SCHEMA)
    elif application != APPLICATION:
        raise ValueError(f"{str(path)!r} is not a pyuq store of samples: name another file")
    elif version > STORE_VERSION:
        raise ValueError(
            f"{str(path)!r} is a store of version {version}, and this pyuq reads up to "
            f"{STORE_VERSION}: upgrade pyuq"
        )
    return Database(connection, path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    name = repr(str(path))
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OSError(f"the store {name} could not be used: {error}") from None
    except sqlite3.DatabaseError as error:
        if type(error) is not sqlite3.DatabaseError:
            raise
        raise ValueError(f"{name} is damaged, or is not a pyuq store of samples: {error}") from None


def _connect(file: Path, options: str = "") -> sqlite3.Connection:
    connection = sqlite3.connect(f"{file.as_uri()}?{options}", timeout=60, uri=True)
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # which needs no shared memory
    return connection


@contextmanager
def writing(path: Path) -> Iterator[Database]:
    """The caller must hold `files.exclusive(path)`. The file is made if there is none."""
    has_locks = True  # Where they work, SQLite's locks keep other programs out.
    with path.open("ab") as file, suppress(BlockingIOError):
        has_locks = try_lock(file)
    with _explained(path):
        _check_length(path)
        with closing(_connect(path, "" if has_locks else "vfs=unix-none")) as connection:
            database = _database(connection, path, create=True)
            connection.execute("PRAGMA journal_mode = WAL")
            _beside(path, "-shm").unlink(missing_ok=True)  # left by a killed run of release 0.2
            try:
                yield database
            finally:
                with suppress(sqlite3.Error):  # If this fails, the log stays and nothing is lost.
                    connection.execute("PRAGMA journal_mode = DELETE")


def _copy(file: Path, copy: Path) -> None:
    """Copy a store that a run may be writing to.

    The log is copied after the main file, so it has every page that the run was moving there,
    unless the run has begun to overwrite the log. The headers show that.
    """
    for attempt in range(READ_ATTEMPTS):
        before = _headers(file)
        for ending in _PARTS:
            _beside(copy, ending).unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                shutil.copyfile(_beside(file, ending), _beside(copy, ending))
        if before == _headers(copy) == _headers(file):
            return
        time.sleep(0.01 * attempt)
    raise StoreChanged(file)


@contextmanager
def reading(path: Path) -> Iterator[Database]:
    """The store as it is now. Raises `StoreChanged` at the end if what was read may be mixed."""
    path.stat()
    file = path.resolve()
    before = _headers(file)
    if len(before) > 1 or _beside(file, ".lock").exists():
        with tempfile.TemporaryDirectory(prefix="pyuq-") as folder, _explained(path):
            _copy(file, copy := Path(folder, "store").resolve())
            _check_length(copy)
            with closing(_connect(copy, "vfs=unix-none")) as connection:
                yield _database(connection, path, create=False)
        return
    try:
        with _explained(path):
            _check_length(file)
            with closing(_connect(file, "mode=ro&immutable=1")) as connection:
                yield _database(connection, path, create=False)
    finally:
        if _headers(file) != before:
            raise StoreChanged(path)
