"""The places over which an archive was spread, and what became of each."""

import os
from dataclasses import dataclass
from typing import Literal

from rfc_cli.archive.archive import Archive
from rfc_cli.discovery.listing import Folder, read_folder
from rfc_cli.format.manifest import Home
from rfc_cli.format.names import SUFFIX, suffixed
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.place import Place, UnreachableError
from rfc_cli.wording import count

State = Literal["present", "empty", "gone", "unreachable", "not given"]


@dataclass(frozen=True)
class Site:
    home: Home
    state: State
    place: Place | None = None
    """Where its shards can be written: set if it is present or empty."""
    error: OSError | None = None
    """Why it is unreachable."""


def sites(archive: Archive) -> list[Site]:
    """The manifest's places. They are matched by content first, since mount points change."""
    homes = archive.manifest.places if archive.manifest else ()
    held = {folder: archive.held_by(folder) for folder in archive.folders} if homes else {}
    matched: dict[Home, Folder] = {}
    for folder in sorted(held, key=lambda folder: -len(held[folder])):
        best = max(homes, key=lambda home: len(held[folder].intersection(home.shards)))
        if held[folder].intersection(best.shards) and (
            best not in matched or folder.place.location == best.location
        ):
            matched[best] = folder
    return [
        Site(home, "present", matched[home].place) if home in matched else _vacant(archive, home)
        for home in homes
    ]


def _vacant(archive: Archive, home: Home) -> Site:
    """A recorded location is used only if the user passed it, or the folder that holds it."""
    parent, _, name = home.location.rpartition("/")
    silent = silent_places(archive)
    for place in archive.given.places:
        if place.location not in (home.location, parent):
            continue
        if error := silent.get(place.location) or silent.get(home.location):
            return Site(home, "unreachable", error=error)
        target = place if place.location == home.location else place.child(name)
        if not place.remote and read_folder(target.parent(), only=()).gone:
            return Site(home, "gone")
        return Site(home, "empty", target)
    known = {
        spelling
        for h in (archive.manifest.places if archive.manifest else ())
        for spelling in (h.location, h.location.rpartition("/")[0])
    }
    # A silent place under a spelling that the manifest does not know may be this one.
    error = next((silent[location] for location in silent if location not in known), None)
    return Site(home, "unreachable" if error else "not given", error=error)


def silent_places(archive: Archive) -> dict[str, OSError]:
    """Why each source that has not been listed has not, by its location."""
    slow = UnreachableError("it is slow to answer", "Run this again when it answers.")
    silent = {f.place.location: f.trouble for f in archive.folders if f.trouble and not f.gone}
    return silent | {place.location: slow for place in archive.given.late.values()}


def places_left_out(archive: Archive) -> list[str]:
    """A line for each recorded place that is not in use."""
    phrases = {
        "not given": "was not given",
        "gone": "does not exist",
        "unreachable": "is unreachable",
    }
    return [
        f"{site.home.location}, with {count(len(site.home.shards), 'shard')}, {phrases[site.state]}"
        for site in sites(archive)
        if site.state in phrases
    ]


def only_in_containers(archive: Archive) -> bool:
    loose = archive.manifest or any(map(archive.held_by, archive.folders))
    return bool(archive.containers) and not loose


def default_place(archive: Archive) -> Place:
    """Where new files go when no place is recorded for them. A container is never written to."""
    if not only_in_containers(archive):
        return main_folder(archive).place
    file = min(archive.containers, key=lambda file: file.path)
    beside = file.place if os.path.isfile(f"{file.place.location}/{file.name}") else LocalPlace(".")
    return beside.child(suffixed(file.name, f".repairs{SUFFIX}"))


def main_folder(archive: Archive) -> Folder:
    return max(
        (folder for folder in archive.folders if not folder.trouble),
        key=lambda f: (
            bool(archive.held_by(f) or f.manifests),
            f.place.writable(),
            bool(f.manifests),
            len(archive.held_by(f)),
        ),
    )
