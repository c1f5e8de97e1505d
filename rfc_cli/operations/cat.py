"""`cat`, and a seekable file object: ranges of the input from just the blocks that hold them."""

import io
from contextlib import closing
from typing import BinaryIO

from rfc_cli.engine.view.file import as_file
from rfc_cli.engine.view.view import cat_file
from rfc_cli.errors import UsageError
from rfc_cli.folders.locating import Pair
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.operations.jobs import folder_or_archive
from rfc_cli.results import CatResult
from rfc_cli.storage.locations import Locations
from rfc_cli.storage.output import sink_for


def cat(
    sources: Locations,
    output: BinaryIO,
    *,
    offset: int = 0,
    length: int | None = None,
    archive_id: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
    path: str | None = None,
) -> CatResult:
    """Write a range of the input to a binary stream. Every block is checked on the way.

    With `path`, the range is of that file in a folder, archived or protected.
    """
    if offset < 0 or (length or 0) < 0:
        raise UsageError("the offset and the length cannot be negative")
    work, sink = Work(threads, observer), sink_for(output)

    def on_folder(pair: Pair) -> CatResult:
        from rfc_cli.folders.view import FolderView

        meant = _the_one_path(pair, path)
        with closing(FolderView(pair, work)) as view:
            return cat_file(view, view.file_at(meant), sink, offset, length, observer)

    def on_archive(given: list[str]) -> CatResult:
        from rfc_cli.archives.view import ArchiveView

        first = range(offset, offset + (length or 2**63))
        with closing(ArchiveView(given, archive_id, work, first)) as view:
            file = view.whole_input() if path is None else view.file_at(path)
            return cat_file(view, file, sink, offset, length, observer)

    return folder_or_archive(sources, on_folder, on_archive)


def open(
    sources: Locations,
    *,
    archive_id: str | None = None,
    observer: Observer = SILENT,
    path: str | None = None,
) -> io.BufferedReader:
    """The input as a seekable, read-only file. Reading a lost range raises UnrecoverableError.

    With `path`, it is that file of a folder, archived or protected.
    """
    work = Work(None, observer)

    def on_folder(pair: Pair) -> io.BufferedReader:
        from rfc_cli.folders.view import FolderView

        meant, view = _the_one_path(pair, path), FolderView(pair, work, is_lasting=True)
        return as_file(view, lambda: view.file_at(meant))

    def on_archive(given: list[str]) -> io.BufferedReader:
        from rfc_cli.archives.view import ArchiveView

        view = ArchiveView(given, archive_id, work)
        return as_file(view, lambda: view.whole_input() if path is None else view.file_at(path))

    return folder_or_archive(sources, on_folder, on_archive)


def _the_one_path(pair: Pair, path: str | None) -> str:
    from rfc_cli.folders.typed_paths import paths_meant

    meant = paths_meant(pair, () if path is None else path)
    if len(meant) != 1:
        raise UsageError("say which one file of the folder, by its own path or with --path")
    return meant[0]
