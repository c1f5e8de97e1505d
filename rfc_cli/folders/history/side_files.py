"""Files that programs remove on purpose, and that undo later work if they come back.

SQLite replays a write-ahead log or a journal that it finds beside a database, even one from before
its last commits. git prefers a loose ref to the newer one that it has packed.
"""

import re

from rfc_cli.folders.catalogue.paths import shown

_SQLITE = re.compile(rb"(.+)-(?:wal|shm|journal)", re.DOTALL)
_GIT = re.compile(rb"(.*\.git/)refs/.*[^/]", re.DOTALL)


def main_file_of(path: bytes) -> bytes | None:
    """The file that takes in this one's contents when it is removed, if it has such a name."""
    if match := _GIT.fullmatch(path):
        return match[1] + b"packed-refs"
    if match := _SQLITE.fullmatch(path):
        return match[1]
    return None


def why_outdated(main: bytes) -> str:
    return f"{shown(main)} has changed since, and would lose its later work to it"
