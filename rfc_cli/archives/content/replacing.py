"""What a decode may replace."""

import os
from functools import cache, cached_property

from rfc_cli.archives.opened.archive import Archive
from rfc_cli.errors import RfcError
from rfc_cli.storage import system
from rfc_cli.storage.output import refuse_taken


class Replacing:
    """Nothing without `force`, and never a file of the archive that is being read."""

    def __init__(self, archive: Archive, *, force: bool) -> None:
        self._archive, self._force = archive, force
        self._real_folder = cache(system.realpath)

    def check(self, path: str) -> None:
        """Raise unless what is at the path may go."""
        parent, name = os.path.split(path)
        if os.path.join(self._real_folder(parent), name) in self._archive_files:
            raise RfcError(f"{path} is part of the archive", "Choose another path with -o.")
        if not self._force:
            raise refuse_taken(path)

    @cached_property
    def _archive_files(self) -> set[str]:
        """Under the names that they were found by, and as what links of those names lead to."""
        archive = self._archive
        own = [(copy.file.place, copy.file.name) for copy in archive.inventory.copies]
        own += [(listing.place, name) for listing in archive.listings for name in listing.manifests]
        found_as = {os.path.join(place.location, name) for place, name in own if not place.remote}
        return found_as.union(map(system.realpath, found_as))
