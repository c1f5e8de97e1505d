"""Files that programs remove on purpose, and that undo later work if they come back.

SQLite replays a write-ahead log or a journal that it finds beside a database, even one from before
its last commits. git prefers a loose ref to the newer one that it has packed.
"""

import re
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.files.found_file import has_contents_of
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.choosing import Pick
from rfc_cli.folders.parity.contents import LostError

_SQLITE = re.compile(rb"(.+)-(?:wal|shm|journal)", re.DOTALL)
_GIT = re.compile(rb"(.*\.git/(?:modules/.+?/)?)(refs/.*[^/])", re.DOTALL)
_BARE_GIT = re.compile(rb"(|.*?/)(refs/(?:heads|tags|remotes)/.*[^/])", re.DOTALL)
_PACKED_REFS = b"packed-refs"
_PACKED_LINE = re.compile(rb"^([0-9a-f]+) (refs/.*)$", re.MULTILINE)


def _split_ref(path: bytes) -> tuple[bytes, bytes] | None:
    """The folder of a repository, and the name of a ref in it."""
    match = _GIT.fullmatch(path) or _BARE_GIT.fullmatch(path)
    return (match[1], match[2]) if match else None


def is_git_ref(path: bytes) -> bool:
    return _split_ref(path) is not None


def is_ref_with_a_twin(path: bytes, twin: bytes) -> bool:
    """Two files of one repository may name the same commit. That makes neither a moved file."""
    ref = _split_ref(path)
    return ref is not None and twin.startswith(ref[0]) and not twin.endswith(ref[1])


def main_file_of(path: bytes) -> bytes | None:
    """The file that takes in this one's contents when it is removed, if it has such a name."""
    if ref := _split_ref(path):
        return ref[0] + _PACKED_REFS
    if match := _SQLITE.fullmatch(path):
        return match[1]
    return None


class MainFiles:
    """Compares those in a folder with what they held when their side files were recorded."""

    def __init__(self, folder: UserFolder, chunks: Callable[[Pick], Iterable[bytes]]) -> None:
        self._folder, self._chunks = folder, chunks
        self._refs_now = cache(self._read_refs_now)
        self._refs_then = cache(self._read_refs_then)

    def is_outdated(self, side_file: bytes, then: Pick | None) -> bool:
        """Whether its main file is there, and has gone on without it since `then`."""
        folder, main = self._folder, main_file_of(side_file)
        status = folder.status(main) if main else None
        if not (main and status and stat.S_ISREG(status.st_mode)):
            return False
        if not (ref := _split_ref(side_file)):
            return not (then and has_contents_of(folder, main, then.entry))
        try:
            packed_at = self._refs_now(main, status.st_size).get(ref[1])
            if folder.status(side_file) or packed_at is None:
                return False
            return not then or packed_at != self._refs_then(then).get(ref[1])
        except OSError:
            return True

    def refs_that_overrule(self, main: bytes, then: Pick) -> list[bytes]:
        """If it is a repository's packed refs: the loose ones that name other commits."""
        if main.rpartition(b"/")[2] != _PACKED_REFS:
            return []
        top, overruling = main.removesuffix(_PACKED_REFS), []
        with suppress(OSError):
            for ref, commit in self._refs_then(then).items():
                status = self._folder.status(top + ref)
                if not (status and stat.S_ISREG(status.st_mode)):
                    continue
                if self._folder.read(top + ref, 0, status.st_size).strip() != commit:
                    overruling.append(top + ref)
        return overruling

    def _read_refs_now(self, main: bytes, size: int) -> dict[bytes, bytes]:
        return _commits_by_ref(self._folder.read(main, 0, size))

    def _read_refs_then(self, then: Pick) -> dict[bytes, bytes]:
        """If they cannot be had, every ref counts as packed since."""
        try:
            return _commits_by_ref(b"".join(self._chunks(then)))
        except LostError:
            return {}


def _commits_by_ref(packed_refs: bytes) -> dict[bytes, bytes]:
    return {ref: commit for commit, ref in _PACKED_LINE.findall(packed_refs)}


def why_outdated(path: bytes) -> str:
    main = shown(main_file_of(path) or path)
    return f"{main} has changed since, and would lose its later work to it"
