"""This process's mount, among all that the system has."""

import shutil
import subprocess
from collections.abc import Iterable
from contextlib import suppress

from rfc_cli.format.names import SUFFIX
from rfc_cli.storage import system
from rfc_cli.storage.locations import is_url


class OwnMount:
    """On Linux it is known by its device. Its path may be renamed, or come to be another's."""

    def __init__(self, point: str, sources: Iterable[str]) -> None:
        self.point = point
        local = [system.realpath(source) for source in sources if not is_url(source)]
        self._sources = {*local, *(path.removesuffix(SUFFIX) for path in local)}
        self._device: int | None = None

    def note_that_it_has_begun(self) -> None:
        devices = [one.device for one in system.mount_table() if one.point == self.point]
        self._device = devices[-1] if devices else None

    def source_that_leads_here(self) -> str | None:
        """As when a link to the mount has taken the original's place. A read would never end."""
        for path in self._sources:
            with suppress(OSError):
                if system.stat(path).st_dev == self._device:
                    return path
        return None

    def unmount(self) -> None:
        """Even if it is in use."""
        program = fusermount()
        command = [program, "-u", "-z", "-q"] if program else ["umount", "-f"]
        if point := self._point_now():
            # In a session of its own, it is out of a second Ctrl-C's reach.
            subprocess.run([*command, point], check=False, start_new_session=True)

    def _point_now(self) -> str | None:
        if self._device is None:
            return self.point
        on_top = {one.point: one.device for one in system.mount_table()}
        return next((point for point, device in on_top.items() if device == self._device), None)


def fusermount() -> str | None:
    return shutil.which("fusermount3") or shutil.which("fusermount")
