"""Files that programs remove on purpose, and that undo later work if they come back.

SQLite replays a write-ahead log or a journal that it finds beside a database, even one from before
its last commits. git prefers a loose ref to the newer one that it has packed.
"""

import re
import stat

from rfc_cli.folders.catalogue.entries import Entry
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.files.found_file import FoundFile
from rfc_cli.folders.files.user_folder import UserFolder

_SQLITE = re.compile(rb"(.+)-(?:wal|shm|journal)", re.DOTALL)
_GIT = re.compile(rb"(.*\.git/(?:modules/.+?/)?)(refs/.*[^/])", re.DOTALL)


def main_file_of(path: bytes) -> bytes | None:
    """The file that takes in this one's contents when it is removed, if it has such a name."""
    if match := _GIT.fullmatch(path):
        return match[1] + b"packed-refs"
    if match := _SQLITE.fullmatch(path):
        return match[1]
    return None


def is_outdated(folder: UserFolder, path: bytes, main_as_it_was: Entry | None) -> bool:
    """Whether this is a side file whose main file is there, and not as it was with it."""
    main = main_file_of(path)
    status = folder.status(main) if main else None
    if not (main and status and stat.S_ISREG(status.st_mode)):
        return False
    try:
        if match := _GIT.fullmatch(path):
            is_packed = b" %s\n" % match[2] in folder.read(main, 0, status.st_size)
            if folder.status(path) or not is_packed:
                return False
        return not (main_as_it_was and FoundFile(folder, folder.look(main)).holds(main_as_it_was))
    except OSError:
        return True


def why_outdated(path: bytes) -> str:
    main = shown(main_file_of(path) or path)
    return f"{main} has changed since, and would lose its later work to it"


def logs_beside(folder: UserFolder, database: bytes) -> list[bytes]:
    """Those that SQLite would replay."""
    paths = (database + suffix for suffix in (b"-wal", b"-journal"))
    return [path for path in paths if (status := folder.status(path)) and status.st_size]
