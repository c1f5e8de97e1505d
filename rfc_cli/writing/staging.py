"""Writing shards: all are staged and synced before any is published."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Self

from rfc_cli.engine.pipeline import InOrder, Stage
from rfc_cli.engine.stripe import Stripe
from rfc_cli.errors import RfcError, failing_to, reason
from rfc_cli.format.frames import fold
from rfc_cli.format.identity import Summary
from rfc_cli.format.manifest import Manifest, dump_manifest
from rfc_cli.format.names import MANIFEST
from rfc_cli.format.records import Record, pack_record
from rfc_cli.observer import Observer
from rfc_cli.storage.background import together
from rfc_cli.storage.place import ForbiddenError, Place, Staged
from rfc_cli.storage.read_back import Written
from rfc_cli.wording import amount, cannot_sync

_LANES = 4  # groups of shards that different threads may be writing at one time


class Parcel:
    """One staged file."""

    def __init__(self, place: Place, name: str, staged: Staged, *, read_back: bool) -> None:
        self.place = place
        self.name = name
        self.staged = staged
        self.size = 0
        self._action = f"write {place.path(name)}"
        self._written = Written(whole=read_back) if read_back or place.remote else None

    def append(self, data: bytes | memoryview) -> None:
        try:
            self.staged.append(data)
        except OSError:
            with failing_to(self._action):  # entered only here: this runs once a block
                raise
        self.size += len(data)
        if self._written:
            self._written.add(data)

    def sync(self) -> bool:
        with failing_to(self._action):
            return self.staged.sync()

    def publish(self) -> None:
        with failing_to(self._action):
            self.staged.publish()

    def check(self, name: str) -> None:
        """Read it back under this name: the ends of a remote file, or with `read_back`, all."""
        if self._written:
            self._written.check(self.place, name)


class ShardWriter(Parcel):
    def __init__(
        self, place: Place, name: str, staged: Staged, record: Record, *, read_back: bool
    ) -> None:
        super().__init__(place, name, staged, read_back=read_back)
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

    def __init__(
        self, mode: int, observer: Observer, *, read_back: bool = False, all_new: bool = False
    ) -> None:
        """`all_new` says that nothing is being replaced, so a write-only bucket will do."""
        self._mode = mode
        self._observer = observer
        self._read_back = read_back
        self._all_new = all_new
        self._parcels: list[Parcel] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        together(lambda parcel: parcel.staged.discard(), self._parcels, _threads(self._parcels))

    def file(self, place: Place, name: str) -> Parcel:
        staged = self._stage(place, name, replacing=False)
        self._parcels.append(parcel := Parcel(place, name, staged, read_back=self._read_back))
        return parcel

    def shard(
        self, place: Place, name: str, record: Record, *, replacing: bool = False
    ) -> ShardWriter:
        staged = self._stage(place, name, replacing=replacing)
        writer = ShardWriter(place, name, staged, record, read_back=self._read_back)
        self._parcels.append(writer)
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
        synced = together(Parcel.sync, parcels, 16)
        for place in distinct(p.place for p, done in zip(parcels, synced, strict=True) if not done):
            self._observer.warn(cannot_sync(place.label))
        self._check([(p, p.staged.staged_as) for p in parcels if p.staged.staged_as])

    def publish(self, parcels: Sequence[Parcel]) -> None:
        """S3 makes a new object here, which nobody could read before. So it is read back now."""
        together(Parcel.publish, parcels, _threads(parcels))
        objects = [parcel for parcel in parcels if not parcel.place.renames]
        try:
            self._check([(parcel, parcel.name) for parcel in objects])
        except RfcError:
            new = [p for p in objects if isinstance(p, ShardWriter) and not p.staged.staged_as]
            with suppress(OSError):  # they took the place of nothing, and no manifest names them
                together(lambda parcel: parcel.place.remove(parcel.name), new, 8)
            raise
        for place in distinct(parcel.place for parcel in parcels):
            with failing_to(f"sync {place.label}"):
                place.sync()

    def _stage(self, place: Place, name: str, *, replacing: bool) -> Staged:
        with failing_to(f"write {place.path(name)}"):
            return place.stage(name, self._mode, replacing=replacing)

    def _check(self, files: Sequence[tuple[Parcel, str]]) -> None:
        unread: dict[str, OSError] = {}

        def check(file: tuple[Parcel, str]) -> None:
            parcel, name = file
            with failing_to(f"confirm {parcel.place.path(parcel.name)}"):
                try:
                    parcel.check(name)
                except ForbiddenError as error:
                    if self._read_back or not self._all_new:
                        raise
                    unread[parcel.place.label] = error
            if self._read_back:
                self._observer.advance(parcel.size)

        if self._read_back and files:
            self._observer.start("reading back", sum(parcel.size for parcel, _ in files))
        together(check, files, _threads([parcel for parcel, _ in files]))
        for label, error in unread.items():
            self._observer.warn(f"could not read back the files in {label}: {reason(error)}")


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
