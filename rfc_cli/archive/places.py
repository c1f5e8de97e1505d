"""The places over which an archive was spread, and what became of each."""

import os
from dataclasses import dataclass
from typing import Literal

from rfc_cli.archive.archive import Archive
from rfc_cli.discovery.listing import Listing, list_place
from rfc_cli.format.manifest import RecordedPlace
from rfc_cli.format.names import SUFFIX, suffixed
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.place import Place, UnreachableError
from rfc_cli.wording import count

State = Literal["present", "empty", "gone", "unreachable", "not given"]


@dataclass(frozen=True)
class PlaceState:
    recorded: RecordedPlace
    state: State
    place: Place | None = None
    """Where its shards can be written: set if it is present or empty."""
    error: OSError | None = None
    """Why it is unreachable."""


def place_states(archive: Archive) -> list[PlaceState]:
    """The manifest's places. They are matched by content first, since mount points change."""
    recorded_places = archive.manifest.places if archive.manifest else ()
    held = (
        {listing: archive.held_by(listing) for listing in archive.listings}
        if recorded_places
        else {}
    )
    matched: dict[RecordedPlace, Listing] = {}
    for listing in sorted(held, key=lambda listing: -len(held[listing])):
        best = max(
            recorded_places, key=lambda recorded: len(held[listing].intersection(recorded.shards))
        )
        if held[listing].intersection(best.shards) and (
            best not in matched or listing.place.location == best.location
        ):
            matched[best] = listing
    return [
        PlaceState(recorded, "present", matched[recorded].place)
        if recorded in matched
        else _vacant(archive, recorded)
        for recorded in recorded_places
    ]


def _vacant(archive: Archive, recorded: RecordedPlace) -> PlaceState:
    """A recorded location is used only if the user passed it, or the folder that holds it."""
    parent, _, name = recorded.location.rpartition("/")
    silent = silent_places(archive)
    for place in archive.sources.places:
        if place.location not in (recorded.location, parent):
            continue
        if error := silent.get(place.location) or silent.get(recorded.location):
            return PlaceState(recorded, "unreachable", error=error)
        target = place if place.location == recorded.location else place.child(name)
        if not place.remote and list_place(target.parent(), only=()).gone:
            return PlaceState(recorded, "gone")
        return PlaceState(recorded, "empty", target)
    known = {
        spelling
        for h in (archive.manifest.places if archive.manifest else ())
        for spelling in (h.location, h.location.rpartition("/")[0])
    }
    # A silent place under a spelling that the manifest does not know may be this one.
    error = next((silent[location] for location in silent if location not in known), None)
    return PlaceState(recorded, "unreachable" if error else "not given", error=error)


def silent_places(archive: Archive) -> dict[str, OSError]:
    """Why each source that has not been listed has not, by its location."""
    slow = UnreachableError("it is slow to answer", "Run this again when it answers.")
    silent = {f.place.location: f.error for f in archive.listings if f.error and not f.gone}
    return silent | {place.location: slow for place in archive.sources.late.values()}


def places_left_out(archive: Archive) -> list[str]:
    """A line for each recorded place that is not in use."""
    phrases = {
        "not given": "was not given",
        "gone": "does not exist",
        "unreachable": "is unreachable",
    }
    return [
        f"{known.recorded.location}, with {count(len(known.recorded.shards), 'shard')}, "
        f"{phrases[known.state]}"
        for known in place_states(archive)
        if known.state in phrases
    ]


def only_in_containers(archive: Archive) -> bool:
    loose = archive.manifest or any(map(archive.held_by, archive.listings))
    return bool(archive.containers) and not loose


def default_place(archive: Archive) -> Place:
    """Where new files go when no place is recorded for them. A container is never written to."""
    if not only_in_containers(archive):
        return main_listing(archive).place
    file = min(archive.containers, key=lambda file: file.path)
    beside = file.place if os.path.isfile(f"{file.place.location}/{file.name}") else LocalPlace(".")
    return beside.child(suffixed(file.name, f".repairs{SUFFIX}"))


def main_listing(archive: Archive) -> Listing:
    return max(
        (listing for listing in archive.listings if not listing.error),
        key=lambda f: (
            bool(archive.held_by(f) or f.manifests),
            f.place.writable(),
            bool(f.manifests),
            len(archive.held_by(f)),
        ),
    )
