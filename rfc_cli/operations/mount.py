"""`mount`: an archive or a protected folder as a read-only file system."""

import os
from collections.abc import Callable
from contextlib import closing
from functools import partial

from rfc_cli.engine.view.mounting import (
    mount_view,
    refuse_inside,
    require_fuse,
    require_mount_point,
)
from rfc_cli.folders.locating import Pair
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.operations.jobs import folder_or_archive
from rfc_cli.results import MountResult
from rfc_cli.selection import Selection
from rfc_cli.storage.locations import Locations


def mount(
    sources: Locations,
    mountpoint: str | os.PathLike[str],
    *,
    archive_id: str | None = None,
    observer: Observer = SILENT,
    on_ready: Callable[[], None] | None = None,
) -> MountResult:
    """Show the stored files in an empty folder, and return once that has been unmounted.

    `on_ready` is called, on another thread, when it is mounted. Nothing in the mount answers until
    that returns. On the main thread, SIGINT, SIGTERM and SIGHUP unmount it. A range that cannot be
    rebuilt gives EIO and a warning.
    """
    work, point, ready = Work(None, observer), os.fspath(mountpoint), on_ready or (lambda: None)
    require_fuse()
    require_mount_point(point)
    show = partial(mount_view, point=point, observer=observer, on_ready=ready)

    def on_folder(pair: Pair) -> MountResult:
        from rfc_cli.folders.typed_paths import paths_meant
        from rfc_cli.folders.view import FolderView

        refuse_inside(point, pair.sources)
        with closing(FolderView(pair, work, is_lasting=True)) as view:
            return show(view, Selection(paths_meant(pair, ())), sources=pair.sources)

    def on_archive(given: list[str]) -> MountResult:
        from rfc_cli.archives.view import ArchiveView

        refuse_inside(point, given)
        with closing(ArchiveView(given, archive_id, work)) as view:
            return show(view, Selection(()), sources=given)

    return folder_or_archive(sources, on_folder, on_archive)
