"""The places over which an archive was spread, and what became of each."""

from dataclasses import dataclass
from typing import Literal

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.folders import Folder, read_folder
from rfc_cli.archive.wording import count
from rfc_cli.format.frames import TABLE
from rfc_cli.format.manifest import Home
from rfc_cli.storage.place import Place

State = Literal["present", "empty", "gone", "unreachable", "not given"]


@dataclass(frozen=True)
class Site:
    home: Home
    state: State
    place: Place | None = None
    """Where its shards can be written: set if it is present or empty."""


@dataclass(frozen=True)
class Losses:
    missing: list[int]
    damaged: list[int]
    unreachable: list[int]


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
    silent = _silent(archive)
    for place in archive.given.places:
        if place.location not in (home.location, parent):
            continue
        if silent & {place.location, home.location}:
            return Site(home, "unreachable")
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
    return Site(home, "unreachable" if silent - known else "not given")


def _silent(archive: Archive) -> set[str]:
    places = [f.place for f in archive.folders if f.unreachable] + [*archive.given.late.values()]
    return {place.location for place in places}


def losses(archive: Archive) -> Losses:
    """What has been seen to be amiss so far."""
    absent = set(range(archive.graph.n)).difference(archive.copies)
    if spread := sites(archive):
        away = {i for site in spread if site.state == "unreachable" for i in site.home.shards}
    else:
        away = absent if _silent(archive) else set()
    cut_off = {i for i, copies in archive.copies.items() if all(c.file.unreachable for c in copies)}
    damaged = {
        copy.index
        for copy in archive.all_copies()
        if copy.faulty and (copy.replaceable or all(c.faulty for c in archive.copies[copy.index]))
    }
    missing = absent - away
    if archive.original and not archive.original.exists:
        missing |= archive.data
    unreachable = (absent & away) | cut_off
    return Losses(*(sorted(s - {TABLE}) for s in (missing, damaged - missing, unreachable)))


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


def main_folder(archive: Archive) -> Folder:
    """Where new files go when no place is recorded for them."""
    return max(
        (folder for folder in archive.folders if not folder.trouble),
        key=lambda f: (
            bool(archive.held_by(f) or f.manifests),
            f.place.writable(),
            bool(f.manifests),
            len(archive.held_by(f)),
        ),
    )
