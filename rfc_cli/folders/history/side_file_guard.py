"""Seeing to it that a restore leaves each side file with the version that it belongs to."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from rfc_cli.folders.catalogue.entries import Entry
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.choosing import NoPick, Pick
from rfc_cli.folders.history.database_logs import (
    database_of,
    foreign_logs,
    is_database,
    warning_about,
)
from rfc_cli.folders.history.due import Due
from rfc_cli.folders.history.request import Request
from rfc_cli.folders.history.side_files import MainFiles, is_git_ref, main_file_of, why_outdated


class SortedOut(NamedTuple):
    """The side files of a restore, but for those that are left out with just a note."""

    to_write: list[bytes]
    refused: dict[bytes, str]
    """Each with the reason."""


class SideFileGuard:
    """That of one restore. It writes no file.

    `succeeded` is what the restore has put at each path so far, and `failed` where it could not.
    """

    def __init__(
        self,
        request: Request,
        target: UserFolder,
        chunks: Callable[[Pick], Iterable[bytes]],
        warn: Callable[[str], None],
        *,
        force: bool,
    ) -> None:
        self._request, self._target, self._force = request, target, force
        self._chunks, self._warn = chunks, warn
        self._main_files = MainFiles(target, chunks)

    def ask_for_the_logs_of_databases(self) -> None:
        """Each brings the one that it had, though that was not named, or counts as moved."""
        request = self._request
        for log, then in sorted(request.logs.items()):
            database = database_of(log)
            is_settled = log in request.main_files or log in request.forgotten
            if is_settled or then is NoPick.ABSENT or request.picks.get(log, then) != then:
                continue
            if not self._is_database(database):
                continue
            if isinstance(then, Pick):
                request.picks[log], request.main_files[log] = then, request.picks[database]
            else:
                request.forgotten.append(log)

    def add_the_logs_that_are_due(self, due: Due) -> None:
        """A database that is written needs its log beside it, even if that has moved elsewhere."""
        request, to_write = self._request, set(due.to_write)
        for log in sorted(request.logs.keys() & request.picks.keys() - to_write):
            database = database_of(log)
            has_room = self._force or not self._target.status(log)
            if database in to_write and has_room and self._is_database(database):
                due.to_write.append(log)
                due.only_moved.pop(log, None)

    def sort_out(
        self, paths: Iterable[bytes], succeeded: Mapping[bytes, Entry], failed: Collection[bytes]
    ) -> SortedOut:
        """Once their main files are as they will stay."""
        request, result, left_out = self._request, SortedOut([], {}), []
        for path in paths:
            if self._fits(path, succeeded):
                result.to_write.append(path)
            elif path in request.named and main_file_of(path) in failed:
                result.refused[path] = why_outdated(path)
            elif self._is_forced(path):
                result.to_write.append(path)
                undo = "" if self._target.status(path) else ". To undo that, move it away again"
                self._warn(f"{shown(path)} is forced back, though {why_outdated(path)}{undo}")
            elif path in request.named or self._target.status(path):
                result.refused[path] = f"{why_outdated(path)}. Name it, and give --force"
            else:
                left_out.append(path)
        if left_out:
            first, others = left_out[0], f", and {len(left_out) - 1:,} more" if left_out[1:] else ""
            request.notes.append(f"Left out {shown(first)}{others}: {why_outdated(first)}.")
        return result

    def warn_of_later_ones(
        self, succeeded: Mapping[bytes, Entry], failed: Collection[bytes]
    ) -> None:
        """Beside one, even a main file that needed no work does not open as it was."""
        request = self._request
        paths = set(request.picks).difference(failed)
        if not (request.wants_the_past or self._force):
            paths &= request.named.union(succeeded)
        for path in sorted(paths):
            for log in foreign_logs(self._target, path, self._own_log, succeeded):
                self._warn(warning_about(log, path, succeeded))
            if self._force:
                self._warn_of_later_refs(path)

    def name_to_undo(self, path: bytes) -> bytes:
        """A log is safe only together with its database, whose name brings both."""
        if path in self._request.logs and self._is_database(database_of(path)):
            return database_of(path)
        return path

    def _is_database(self, path: bytes) -> bool:
        pick = self._request.picks[path]
        return pick.entry.has_contents and is_database(self._chunks(pick))

    def _is_forced(self, side_file: bytes) -> bool:
        """A ref goes back with the rest of its repository, but not with just the last deletion."""
        request = self._request
        goes_back = request.wants_the_past or not request.picks[side_file].version
        return self._force and (side_file in request.named or (is_git_ref(side_file) and goes_back))

    def _fits(self, side_file: bytes, succeeded: Mapping[bytes, Entry]) -> bool:
        main, then = main_file_of(side_file), self._request.main_files.get(side_file)
        if then and main and main in succeeded:
            return succeeded[main].same_contents(then.entry)
        return not self._main_files.is_outdated(side_file, then)

    def _own_log(self, path: bytes) -> Entry | None:
        then = self._request.logs.get(path)
        return then.entry if isinstance(then, Pick) else None

    def _warn_of_later_refs(self, path: bytes) -> None:
        picks = self._request.picks
        for ref in self._main_files.refs_that_overrule(path, picks[path]):
            if ref not in picks:
                self._warn(
                    f"{shown(ref)} stays, and git prefers it to what {shown(path)} says. "
                    "To take that back too, move it away"
                )
