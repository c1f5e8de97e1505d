"""The logs that SQLite keeps beside a database.

A log holds commits that the database lacks, or the way to undo one that was cut short. SQLite
replays any that it finds, even one that was written for another version of the database.
"""

import stat
from collections.abc import Callable, Iterable, Mapping

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import Entry
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.files.found_file import has_contents_of
from rfc_cli.folders.files.user_folder import UserFolder

_DATABASE_MAGIC = b"SQLite format 3\0"
_LOG_MAGIC = (b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83", b"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7")
"""That of a write-ahead log in either byte order, and that of a journal."""


def logs_of(database: bytes) -> tuple[bytes, bytes]:
    return database + b"-wal", database + b"-journal"


def database_of(log: bytes) -> bytes:
    return log.rpartition(b"-")[0]


def is_database_index(path: bytes) -> bool:
    return path.endswith(b"-shm")


def is_database(chunks: Iterable[bytes]) -> bool:
    """Only the first chunk is read. If that cannot be had, the answer is no."""
    try:
        start = next(iter(chunks), b"")
    except (OSError, RfcError):
        return False
    return bytes(start[: len(_DATABASE_MAGIC)]) == _DATABASE_MAGIC


def is_database_in(folder: UserFolder, path: bytes) -> bool:
    try:
        return folder.read(path, 0, len(_DATABASE_MAGIC)) == _DATABASE_MAGIC
    except OSError:
        return False


def foreign_logs(
    folder: UserFolder,
    database: bytes,
    own: Callable[[bytes], Entry | None],
    written: Mapping[bytes, Entry],
) -> list[bytes]:
    """Those beside it that would be replayed, and are not what `own` gives for their paths.

    `written` has what this run has put at each path, or would in a dry run.
    """
    logs = (log for log in logs_of(database) if _would_be_replayed(folder, log))
    return [log for log in logs if not holds(folder, log, own(log), written)]


def warning_about(log: bytes, database: bytes, written: Mapping[bytes, Entry]) -> str:
    if database not in written:
        return (
            f"{shown(log)} has changes that are not part of this version of {shown(database)}, and "
            "SQLite will apply them. To be without them, move it away while neither is in use"
        )
    return (
        f"{shown(log)} is not known to go with this version of {shown(database)}. SQLite would "
        "replay it all the same, which can ruin a database. Unless they do belong together, "
        f"move it away before any program opens {shown(database)}"
    )


def _would_be_replayed(folder: UserFolder, log: bytes) -> bool:
    status = folder.status(log)
    if not (status and stat.S_ISREG(status.st_mode)):
        return False
    try:
        return folder.read(log, 0, min(status.st_size, 8)).startswith(_LOG_MAGIC)
    except OSError:
        return True


def holds(
    folder: UserFolder, log: bytes, own: Entry | None, written: Mapping[bytes, Entry]
) -> bool:
    if own is None:
        return False
    if log in written:
        return written[log].same_contents(own)
    return has_contents_of(folder, log, own)
