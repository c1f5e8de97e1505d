"""Adding parity shards to an archive."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from rfc_cli.archives.format.manifest import dump_manifest
from rfc_cli.archives.format.shards import shard_size
from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.losses import warn_of_reasons
from rfc_cli.archives.opened.opening import open_archive
from rfc_cli.archives.opened.places import default_place, manifest_listings, place_states
from rfc_cli.archives.reading.shortage import shortage
from rfc_cli.archives.writing.manifests import current_manifest
from rfc_cli.archives.writing.rebuild import (
    clear_leftovers,
    free_shard_file,
    new_place,
    place_beside_containers,
    prepare,
    rebuild,
    warn_of_new_source,
)
from rfc_cli.archives.writing.shape import manifest_size, parities_that_fit, too_little
from rfc_cli.archives.writing.staging import ArchiveStaging
from rfc_cli.errors import failing_to
from rfc_cli.format.description import Description
from rfc_cli.format.limits import check_shape
from rfc_cli.format.names import EXTENDING_MARK, SUFFIX
from rfc_cli.observer import Work
from rfc_cli.states import Reason
from rfc_cli.storage.locations import Location, Locations, open_places
from rfc_cli.storage.place import Place, remove_mark


@dataclass(frozen=True)
class ExtendResult:
    name: str
    added: list[int]
    m: int
    """Parity shards now."""
    bytes_read: int
    reasons: list[Reason]


def extend_archive(
    sources: Locations,
    archive_id: str | None,
    work: Work,
    *,
    count: int | None,
    parity_size: int | None,
    to: Location | None,
    read_back: bool,
) -> ExtendResult:
    def first_reads(known: Description, absent: frozenset[int]) -> Iterable[int]:
        return known.identity.code.parity(known.graph.m).support

    opening = open_archive(sources, archive_id, work, first_reads=first_reads, locked=True)
    with opening as archive, ExitStack() as stack:
        archive.require_summary()
        beside = None if to else place_beside_containers(archive, stack)
        count = count or _count_that_fits(archive, parity_size or 0, to)
        identity, start = archive.identity, _start(archive, count)
        check_shape(identity.k, start + count, identity.degree, identity.block_size)
        if start == archive.graph.m:
            archive = replace(archive, batches=(*archive.batches, start + count))
        places = [new_place(archive, to, stack, create=True)] if to else _own_places(archive)
        added = list(range(identity.k + start, archive.graph.n))
        files = [
            free_shard_file(archive, shard, places[at % len(places)])
            for at, shard in enumerate(added)
            if shard in archive.absent
        ]
        clear_leftovers(archive)
        prepare(archive, files, stack)
        staging = stack.enter_context(ArchiveStaging(archive, work.observer, read_back=read_back))
        rebuilt = rebuild(archive, [file.shard for file in files], files, staging)
        if rebuilt.first_loss:
            stripe, lost = rebuilt.first_loss
            raise shortage(archive, lost, stripe, "extend", added)
        own = [listing.place for listing in manifest_listings(archive) if listing.place.writable()]
        manifests = staging.manifests(current_manifest(archive, rebuilt.writers), [*own, *places])
        staging.sync([*rebuilt.writers, *manifests])
        marked = (own or places)[0]
        with failing_to(f"write to {marked.label}"):
            marked.put(f"{EXTENDING_MARK}{start}-{count}", b"")
        staging.publish(rebuilt.writers)
        staging.publish(manifests)
        for place, name in [(marked, f"{EXTENDING_MARK}{start}-{count}"), *_marks(archive)]:
            with suppress(OSError):
                remove_mark(place, name)
        if beside:
            warn_of_new_source(archive, beside)
        reasons = warn_of_reasons(archive)
        return ExtendResult(archive.name, added, archive.graph.m, archive.bytes_read, reasons)


def _count_that_fits(archive: Archive, budget: int, to: Location | None) -> int:
    """Every manifest grows too, and a new place gets one of its own."""
    identity, now = archive.identity, current_manifest(archive)
    sizes = [len(dump_manifest(now)) if f.manifest else 0 for f in manifest_listings(archive)]
    if to or not sizes:
        sizes.append(0)
    places = [*(f.place for f in archive.listings), *open_places([to] if to else [])]
    locations = [f"{place.location}/{archive.name}{SUFFIX}" for place in places]

    def cost(count: int) -> int:
        check_shape(identity.k, now.m + count, identity.degree, identity.block_size)
        then = Description(identity, archive.summary, (*now.batches, now.m + count))
        shards = sum(shard_size(then, index) for index in range(archive.graph.n, then.graph.n))
        return shards + len(sizes) * manifest_size(then, locations, now.original or "") - sum(sizes)

    if count := parities_that_fit(budget, cost):
        return count
    raise too_little(budget, cost(1))


def _marks(archive: Archive) -> list[tuple[Place, str]]:
    return [(f.place, n) for f in archive.listings for n in f.marks if n.startswith(EXTENDING_MARK)]


def _start(archive: Archive, count: int) -> int:
    """m before this extension. If the same one was cut short, this run finishes it."""
    m = archive.graph.m
    resumed = any(name == f"{EXTENDING_MARK}{m - count}-{count}" for _, name in _marks(archive))
    return m - count if resumed and m - count in archive.batches else m


def _own_places(archive: Archive) -> list[Place]:
    """The emptiest first."""
    spread = sorted(place_states(archive), key=lambda known: len(known.recorded.shards))
    present = [s.place for s in spread if s.state == "present" and s.place and s.place.writable()]
    return present or [default_place(archive)]
