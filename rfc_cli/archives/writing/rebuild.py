"""Writing shards of an archive that exists. `repair` and `extend` differ only in which."""

import threading
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple

from rfc_cli.archives.discovery.containers import may_hold_more
from rfc_cli.archives.discovery.files import File, opened
from rfc_cli.archives.discovery.listing import list_place, probe
from rfc_cli.archives.format.shards import shard_size
from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.inventory import Effort
from rfc_cli.archives.opened.places import default_place, only_in_containers
from rfc_cli.archives.reading.stripes import StripeReader, each_batch
from rfc_cli.archives.writing.lanes import write_stages
from rfc_cli.archives.writing.staging import ArchiveStaging, ShardWriter
from rfc_cli.code.planner import Plan
from rfc_cli.engine.stripe import Batch, Stripe
from rfc_cli.errors import RfcError, failing_to
from rfc_cli.format.frames import TABLE
from rfc_cli.format.names import SUFFIX, is_ours, shard_names, suffixed
from rfc_cli.storage.locations import Location, open_place
from rfc_cli.storage.place import Place, distinct
from rfc_cli.storage.staging import check_room, make_folder


class ShardFile(NamedTuple):
    shard: int
    place: Place
    name: str
    replacing: bool = False


@dataclass
class Rebuilt:
    writers: list[ShardWriter] = field(default_factory=list)
    """Finished, and ready to publish."""
    helpers: dict[int, set[int]] = field(default_factory=dict)
    solved_globally: set[int] = field(default_factory=set)
    unsolved: set[int] = field(default_factory=set)
    first_loss: tuple[int, frozenset[int]] | None = None
    mismatched: set[int] = field(default_factory=set)
    """Rebuilt, but not to the recorded digest."""


def new_place(archive: Archive, location: Location, stack: ExitStack, *, create: bool) -> Place:
    """NAME.rfc in the place given with --to. Shards that an earlier run left there count."""
    place = open_place(location)
    if not place.label.endswith(SUFFIX):
        place = place.child(suffixed(archive.name, SUFFIX))
    known = [f for f in archive.listings if f.place.location == place.location]
    if known and (known[0].files or known[0].manifests):
        return known[0].place
    if create:
        make_folder(place, stack)
        archive.locks.take(place)
        place = archive.locks.holder(place)
    listing = list_place(place)
    stack.callback(listing.close)
    if listing.unreachable:
        raise RfcError(listing.complaint())
    probe(listing.files)
    said = [listing.manifest, *(file.ends().record for file in listing.files)]
    if any(record and record.identity != archive.identity for record in said):
        raise RfcError(f"{place.label} holds another archive", "Choose another place.")
    if listing.manifest and listing.manifest.m > archive.graph.m:
        raise RfcError(f"{place.label} has parity that was added since", "Give it as a source too.")
    if not listing.error:
        archive.listings[:] = [*(f for f in archive.listings if f not in known), listing]
        archive.look_again(Effort.NAMES)
    return place


def place_beside_containers(archive: Archive, stack: ExitStack) -> Place | None:
    """Where new files go if nothing but containers was given. It is not made yet."""
    if not only_in_containers(archive):
        return None
    return new_place(archive, default_place(archive).label, stack, create=False)


def warn_of_new_source(archive: Archive, place: Place) -> None:
    warn = archive.observer.warn
    warn(f"new shards go to {place.label}, so give that as a source too from now on")


def free_shard_file(archive: Archive, shard: int, place: Place, copy: int = 0) -> ShardFile:
    """Under the shard's own name, unless a file that is not just this shard has it."""
    listed = [f.names for f in archive.listings if f.place.location == place.location]
    for name in shard_names(archive.identity, shard, copy):
        if listed and name not in listed[0]:
            return ShardFile(shard, place, name)
        with failing_to(f"look at {place.path(name)}"), opened(place, name) as file:
            if not (file or place.entry(name)):
                return ShardFile(shard, place, name)
            if file and _holds_only(file, archive, shard):
                return ShardFile(shard, place, name, replacing=True)
    raise RfcError(
        f"the names for shard {shard} in {place.label} are taken by other files",
        "Move them away, or write somewhere else with --to.",
    )


def _holds_only(file: File, archive: Archive, shard: int) -> bool:
    """A file that merely begins or ends with this shard may be the only copy of others."""
    record = file.ends().record
    if not record or (record.identity, record.index) != (archive.identity, shard):
        return False
    return not may_hold_more(archive, shard, file)


def prepare(archive: Archive, files: Sequence[ShardFile], stack: ExitStack) -> None:
    present = {listing.place.location for listing in archive.listings if not listing.error}
    for place in distinct(file.place for file in files):
        if place.location not in present:
            make_folder(place, stack)
        if not place.writable():
            raise RfcError(f"{place.label} cannot be written to", "Name another place with --to.")
    check_room((file.place, shard_size(archive, file.shard)) for file in files)


def clear_leftovers(archive: Archive) -> None:
    for listing in archive.listings:
        if archive.held_by(listing) and listing.place.writable():
            with failing_to(f"clean {listing.place.label}"):
                listing.place.clear_leftovers(is_ours)


def rebuild(
    archive: Archive, shards: Collection[int], files: Sequence[ShardFile], staging: ArchiveStaging
) -> Rebuilt:
    """Produce the shards and stage those that have files. Nothing is published.

    Slices of a file protected in place have no file: their lost blocks are set aside.
    """
    result = Rebuilt(helpers={shard: set() for shard in shards})
    writers = [staging.shard(f.place, f.name, f.shard, replacing=f.replacing) for f in files]
    want = frozenset(shards)
    if TABLE in want:
        want = want - {TABLE} | archive.data_shards
    reader, noting, noted = StripeReader(archive), threading.Lock(), list[Plan]()

    def note(stripe: Stripe, plan: Plan) -> None:
        if plan.unsolved:
            loss = (stripe.number, archive.absent | stripe.bad)
            result.first_loss = min(loss, result.first_loss or loss)
            result.unsolved |= plan.unsolved | {TABLE for _ in plan.unsolved & archive.data_shards}
        for shard in result.helpers.keys() & plan.rebuilt:
            result.helpers[shard] |= plan.helpers(shard)
            if shard not in plan.local:
                result.solved_globally.add(shard)

    def produce(stripe: Stripe) -> None:
        plan = reader.produce(stripe, want)
        with noting:
            if noted != [plan]:  # one plan usually serves every stripe
                noted[:] = [plan]
                note(stripe, plan)
        if TABLE in result.helpers and not plan.unsolved & archive.data_shards:
            stripe.seal_table()
        lacking = archive.data.displaced(stripe.number).union(plan.rebuilt) - plan.unsolved
        archive.data.keep(stripe, lacking.intersection(shards))

    def produce_all(batch: Batch) -> None:
        reader.preload(batch, want)
        for stripe in batch.stripes:
            produce(stripe)

    if shards:
        stretches = _stripes_to_visit(archive, frozenset(shards))
        size = sum(archive.geometry.filled(n) for stretch in stretches for n in stretch)
        archive.observer.start("rebuilding", size)
        stages = [produce_all, *write_stages(writers)]
        each_batch(archive, stretches, stages, reader.first_reads(want))
    result.unsolved &= result.helpers.keys()
    for writer in writers:
        if writer.index in result.unsolved:
            continue
        if archive.digests.get(writer.index, writer.digest) != writer.digest:
            result.mismatched.add(writer.index)
            continue
        writer.finish(archive.summary)
        result.writers.append(writer)
    return result


def _stripes_to_visit(archive: Archive, shards: frozenset[int]) -> list[range]:
    """A shard file is written whole. Slices have been checked, and need only what failed."""
    if not shards <= {copy.index for copy in archive.data.slices} - archive.absent:
        return [range(archive.geometry.stripes)]
    stretches: list[range] = []
    for number in sorted(archive.data.damaged_stripes()):
        start = stretches.pop().start if stretches and stretches[-1].stop == number else number
        stretches.append(range(start, number + 1))
    return stretches
