"""From sources to an open archive."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.copies import sound_frames
from rfc_cli.discovery.choice import Candidate, choose, group_by_archive, suffices
from rfc_cli.discovery.listing import probe
from rfc_cli.discovery.sources import SLOW_AFTER, Locations, Sources, resolve
from rfc_cli.errors import RfcError, failing_to, reason
from rfc_cli.format.frames import TABLE, Framing
from rfc_cli.format.identity import Summary
from rfc_cli.format.names import MANIFEST, SUFFIX
from rfc_cli.observer import Observer
from rfc_cli.storage.place import Place

Focus = Callable[[Archive], Iterable[int]]
"""The shards that an operation expects to read."""


@contextmanager
def open_archive(
    sources: Locations,
    archive_id: str | None,
    observer: Observer,
    *,
    focus: Focus | None = None,
    skip_slow: bool = False,
    locked: bool = False,
) -> Iterator[Archive]:
    """With a `focus`, a sound manifest spares us opening every shard to learn what it is.

    A `skip_slow` caller does not wait long for places that it can do without.
    """
    held: set[str] = set()

    def claim(place: Place) -> bool:
        if (
            not locked
            or place.remote
            or place.location in held
            or not os.path.isdir(place.location)
        ):
            return False
        lock(place, stack)
        held.add(place.location)
        return True

    with ExitStack() as stack:
        given = resolve(sources, claim)
        stack.callback(given.close)
        given.collect(lambda: skip_slow and _enough(given), SLOW_AFTER)
        archive = _from_manifest(given, archive_id, observer, focus) if focus else None
        archive = archive or _from_shards(given, archive_id, observer)
        if archive.original:
            stack.callback(archive.original.close)
        if locked and not archive.manifest:
            _require_manifests(archive)
        _warn_of_sources(archive)
        yield archive


def lock(place: Place, stack: ExitStack) -> None:
    with failing_to(f"open {place.label}"):
        try:
            stack.enter_context(place.lock())
        except BlockingIOError as error:
            raise RfcError(
                f"another rfc is writing to {place.label}", "Run this again when it has ended."
            ) from error


def _enough(given: Sources) -> bool:
    hints = [file.hint for listing in given.listings for file in listing.files]
    manifest = next((listing.manifest for listing in given.listings if listing.manifest), None)
    shards = [hint for hint in hints if hint is not None]
    return manifest is not None and suffices(manifest.identity, manifest.m, shards)


def _from_manifest(
    given: Sources, archive_id: str | None, observer: Observer, focus: Focus
) -> Archive | None:
    """The archive that the manifests agree on, if the first shard in focus bears them out."""
    files = [file for listing in given.listings for file in listing.files]
    probe(file for file in files if file.hint is None)
    candidates = list(group_by_archive(given.listings).values())
    doubtful = any(
        listing.unfinished() or any(isinstance(m, RfcError) for m in listing.manifests.values())
        for listing in given.listings
    )
    if doubtful or len(candidates) != 1 or not (manifest := candidates[0].manifest):
        return None
    identity = manifest.identity
    hints = [file.hint for file in files if file.hint not in (None, TABLE)]
    if any((hint or 0) >= identity.k + manifest.m for hint in hints):
        return None
    if identity.in_place or not identity.id.hex().startswith((archive_id or "").lower()):
        return None
    archive = Archive(given, candidates[0], manifest.summary, observer)
    copies = [copy for index in focus(archive) for copy in archive.copies.get(index, ())]
    if copies:
        sample = min(copies, key=lambda copy: copy.file.place.remote)
        trailer = sample.file.ends().trailer
        if trailer and (trailer.identity, trailer.summary) == (identity, manifest.summary):
            archive.take_in()
            if trailer.index == sample.index and trailer.batch[1] <= manifest.m:
                return archive
    return None


def _from_shards(given: Sources, archive_id: str | None, observer: Observer) -> Archive:
    given.collect()
    probe(file for listing in given.listings for file in listing.files)
    candidate = choose(given, archive_id, observer)
    archive = Archive(
        given, candidate, candidate.summary or _recover_summary(given, candidate), observer
    )
    archive.look_harder()
    return archive


def _recover_summary(given: Sources, candidate: Candidate) -> Summary:
    """No file ends with a trailer. Search for one, or else go by the frames, with no BLAKE3."""
    identity = candidate.identity
    files = [(listing, file) for listing in given.listings for file in listing.files]
    for _, file in files:
        for record in file.stray_records():
            if record.identity == identity and record.summary:
                return record.summary
    name, size = "", 0
    for listing, file in files:
        for frame in sound_frames(file, Framing(identity)):
            name = listing.place.name.removesuffix(SUFFIX)
            size = max(size, frame.stripe * identity.k * identity.block_size + frame.filled)
    return Summary(os.fsencode(name), size, None, 0, b"")


def _require_manifests(archive: Archive) -> None:
    """A writer that went on without one might gather the shards of other places here."""
    for listing in archive.listings:
        if error := listing.refused.get(MANIFEST):
            with failing_to(f"read {listing.place.path(MANIFEST)}"):
                raise error


def _warn_of_sources(archive: Archive) -> None:
    warn = archive.observer.warn
    for place in archive.sources.late.values():
        warn(f"{place.label} is slow to answer; going on without it")
    for listing in archive.listings:
        if listing.error:
            warn(listing.complaint())
        if error := listing.refused.get(MANIFEST):
            warn(f"cannot read {listing.place.path(MANIFEST)}: {reason(error)}")
        for name, manifest in listing.manifests.items():
            if isinstance(manifest, RfcError):
                warn(f"{manifest.message}; going by the shards")
            elif (manifest.identity, manifest.summary) != (archive.identity, archive.summary):
                if archive.held_by(listing):
                    warn(f"{listing.place.path(name)} is not this archive's; going by the shards")
            elif manifest.m < archive.graph.m:
                warn(f"{listing.place.path(name)} is out of date; going by the shards")
        for file in listing.files:
            if file.probed and file.probed.refusal and not file.probed.record:
                warn(f"skipping {file.probed.refusal.message}")
    for original in archive.sources.originals if not archive.original else ():
        warn(f"{original.label} is not an archive; using the one beside it")
