"""Writing shards: all are staged and synced before any is published."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

from rfc_cli.archive.names import MANIFEST
from rfc_cli.archive.pipeline import InOrder, Stage
from rfc_cli.archive.stripe import Stripe
from rfc_cli.archive.wording import amount
from rfc_cli.errors import RfcError, failing_to
from rfc_cli.format.frames import fold
from rfc_cli.format.identity import Summary
from rfc_cli.format.manifest import Manifest, dump_manifest
from rfc_cli.format.records import Record, pack_record
from rfc_cli.storage.background import together
from rfc_cli.storage.place import Place

_LANES = 4  # groups of shards that different threads may be writing at one time


class Parcel:
    """One staged file."""

    def __init__(self, place: Place, name: str, mode: int) -> None:
        self.place = place
        self.name = name
        self.size = 0
        self._action = f"write {place.path(name)}"
        with failing_to(self._action):
            self.staged = place.stage(name, mode)

    def append(self, data: bytes | memoryview) -> None:
        try:
            self.staged.append(data)
        except OSError:
            with failing_to(self._action):  # entered only here: this runs once a block
                raise
        self.size += len(data)

    def sync(self) -> None:
        with failing_to(self._action):
            self.staged.sync()

    def publish(self) -> None:
        with failing_to(self._action):
            self.staged.publish()


class ShardWriter(Parcel):
    def __init__(self, place: Place, name: str, mode: int, record: Record) -> None:
        super().__init__(place, name, mode)
        self.index = record.index
        self.record = record
        self.digest = 0

    def add(self, stripe: Stripe) -> None:
        """A shard that misses a frame is given up by the caller, and never published."""
        if checksum := stripe.have.get(self.index):
            self.append(stripe.frame(self.index))
            self.digest = fold(self.digest, checksum)

    def finish(self, summary: Summary) -> None:
        self.append(pack_record(replace(self.record, summary=summary, digest=self.digest)))


class Delivery:
    """Discards on exit whatever it staged and did not publish."""

    def __init__(self, mode: int) -> None:
        self._mode = mode
        self._parcels: list[Parcel] = []
        self.published = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        together(lambda parcel: parcel.staged.discard(), self._parcels, _threads(self._parcels))

    def file(self, place: Place, name: str) -> Parcel:
        self._parcels.append(parcel := Parcel(place, name, self._mode))
        return parcel

    def shard(self, place: Place, name: str, record: Record) -> ShardWriter:
        self._parcels.append(writer := ShardWriter(place, name, self._mode, record))
        writer.append(pack_record(replace(record, summary=None)))
        return writer

    def manifests(self, manifest: Manifest, places: Iterable[Place]) -> list[Parcel]:
        data = dump_manifest(manifest)
        parcels = [self.file(place, MANIFEST) for place in distinct(places)]
        for parcel in parcels:
            parcel.append(data)
        return parcels

    def sync(self, parcels: Sequence[Parcel]) -> None:
        """All at once, so that the disk sees one batch of writes and not a queue of flushes."""
        together(Parcel.sync, parcels, 16)

    def publish(self, parcels: Sequence[Parcel]) -> None:
        self.published |= bool(parcels)
        together(Parcel.publish, parcels, _threads(parcels))
        for place in distinct(parcel.place for parcel in parcels):
            with failing_to(f"sync {place.label}"):
                place.sync()


def _threads(parcels: Sequence[Parcel]) -> int:
    return 8 if any(parcel.place.remote for parcel in parcels) else 1


def distinct(places: Iterable[Place]) -> list[Place]:
    return list({place.location: place for place in places}.values())


def write_stages(writers: Sequence[ShardWriter]) -> list[Stage[Stripe]]:
    def lane(members: Sequence[ShardWriter]) -> InOrder[Stripe]:
        def nearby(stripe: Stripe) -> None:
            for writer in members:
                writer.add(stripe)

        def far(stripe: Stripe) -> None:
            together(lambda writer: writer.add(stripe), members, 4)

        return InOrder(far if _threads(members) > 1 else nearby)

    size = -(-len(writers) // _LANES)
    return [lane(writers[at : at + size]) for at in range(0, len(writers), size or 1)]


def make_folder(place: Place, stack: ExitStack) -> None:
    """Create an archive folder, to be removed again on exit if nothing was put in it."""
    if place.is_link():
        raise RfcError(
            f"{place.label} is a symbolic link, which rfc does not write through",
            "Give the path of the folder itself.",
        )
    with failing_to(f"create {place.label}"):
        if place.create():
            stack.callback(place.remove_if_empty)


def check_room(needs: Mapping[Place, int]) -> None:
    """Places on one file system share its free space."""
    totals = Counter[int]()
    for place, size in needs.items():
        if room := place.room():
            device, free = room
            totals[device] += size
            if totals[device] > free:
                raise RfcError(
                    f"{place.label} has {amount(free)} free of the {amount(totals[device])} needed",
                    "Free some space, or choose another place.",
                )
