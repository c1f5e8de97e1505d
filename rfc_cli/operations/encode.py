"""`encode`: a file, a stream or a folder into shards."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from typing import BinaryIO

from blake3 import blake3

from rfc_cli.content.inputs import Input, descriptor_input, open_file, stream_input
from rfc_cli.discovery.sources import as_list
from rfc_cli.engine.pipeline import InOrder, thread_count
from rfc_cli.engine.stripe import Stripe
from rfc_cli.errors import RfcError, UsageError, failing_to
from rfc_cli.format.geometry import block_length
from rfc_cli.format.identity import Identity, Summary
from rfc_cli.format.names import SUFFIX, is_archive_file, safe_name, suffixed
from rfc_cli.observer import SILENT, Observer
from rfc_cli.storage.locations import Location, is_url, open_place, open_places
from rfc_cli.storage.place import Place
from rfc_cli.writing.new_archive import EncodeResult, NewArchive, Shape
from rfc_cli.writing.staging import distinct

_LOOK_AHEAD = 32 << 20


def encode(
    source: Location | BinaryIO,
    output: Location | None = None,
    *,
    to: Sequence[Location] = (),
    k: int = 100,
    m: int = 50,
    degree: int | None = None,
    construction: str = "balanced",
    field: int = 8,
    block_size: int | None = None,
    seed: int = 0,
    survive: int | None = None,
    name: str | None = None,
    force: bool = False,
    threads: int | None = None,
    observer: Observer = SILENT,
    read_back: bool = False,
    parity_size: int | None = None,
) -> EncodeResult:
    """Cut a file, folder or binary stream into k data shards and m parity shards.

    They go into the folder `output`, or NAME.rfc in each place of `to`, or else NAME.rfc beside
    the source. With several places, the loss of any `survive` (default 1) is proven survivable.
    `read_back` reads every byte back before anything is published. `parity_size` takes the place
    of m: as much parity as fits in that many bytes on top of the input.
    """
    shape = Shape(k, m, degree, construction, field, block_size, seed)
    thread_count(threads, 1)
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            path = local_path(source)
            is_folder = os.path.isdir(path)
            opened = None if is_folder else descriptor_input(open_file(path, stack), path)
        else:
            path, is_folder, opened = None, False, stream_input(source)
        if name is None:
            name = os.path.basename(os.path.abspath(path)) or "root" if path else "stdin"
        if safe_name(os.fsencode(name)) != name:
            raise UsageError(f"'{name}' cannot be the name of a file")
        # A pipe or a device has no folder of its own to put the archive in.
        beside = path if is_folder or (opened and opened.size is not None) else None
        places = archive_places(beside, name, output, to)
        survive = int(len(places) > 1) if survive is None else survive
        if parity_size is not None:
            shape = shape.fitted(parity_size, name, _size_of(opened, path, name), "striped", places)
        builder = NewArchive(shape, places, survive, force, observer, stack, read_back=read_back)
        if survive:
            _warn_of_shared_disks(places, observer)
        if opened is None:
            from rfc_cli.content.packing import folder_input

            opened = folder_input(str(path), name, places, observer)
        elif opened.size is None and block_size is None:
            opened.look_ahead(_LOOK_AHEAD)
        identity = builder.identity(opened.size, "striped", "tar" if is_folder else "file")
        observer.start("encoding", opened.size)
        return _write(builder, identity, opened, name, threads)


def _size_of(opened: Input | None, path: str | None, name: str) -> int:
    if opened is None:
        from rfc_cli.content.packing import folder_input

        opened = folder_input(str(path), name, (), SILENT)
    if opened.size is None:
        raise UsageError(
            "--parity-size needs an input whose size is known", "For a stream, use --redundancy."
        )
    return opened.size


def local_path(source: Location) -> str:
    if is_url(source):
        raise UsageError("the input must be local", "Pipe remote data in, with - as the input.")
    return open_place(source).label


def archive_places(
    source: str | None, name: str, output: Location | None, to: Sequence[Location]
) -> list[Place]:
    if output is not None and to:
        raise UsageError("give either an output folder (-o) or places (--to), not both")
    folder = suffixed(name, SUFFIX)
    if output is not None:
        places = [open_place(output)]
    elif to:
        places = [place.child(folder) for place in open_places(as_list(to))]
    else:
        places = [open_place(os.path.dirname(source or "") or ".").child(folder)]
    if len(distinct(places)) < len(places):
        raise UsageError("the same place is given twice")
    parent, own_name = os.path.split(real := os.path.realpath(source)) if source else ("", "")
    for place in places if source else ():
        if place.location == real or (place.location == parent and is_archive_file(own_name)):
            raise RfcError(
                f"writing to {place.label} would overwrite the input", "Choose another -o."
            )
    return places


def _warn_of_shared_disks(places: Sequence[Place], observer: Observer) -> None:
    devices = [room[0] for place in places if (room := place.room())]
    if len(set(devices)) < len(devices):
        observer.warn("some of these places are on one file system, and would be lost together")


def _write(
    builder: NewArchive, identity: Identity, source: Input, name: str, threads: int | None
) -> EncodeResult:
    hasher, numbers, total, ended = blake3(), count(), 0, False
    stripe_size = identity.k * identity.block_size
    expected = Summary(os.fsencode(name), source.size or 0, source.mode, source.mtime_ns, b"")

    def feed(stripe: Stripe) -> bool:
        nonlocal total, ended
        if ended:
            return False
        stripe.begin(next(numbers), stripe_size)
        with failing_to(f"read {source.label}"):
            filled = source.read(stripe.filled_blocks())
        total, ended = total + filled, filled < stripe_size
        if ended and filled:
            _shorten(stripe, filled, block_length(identity, filled))
        return filled > 0

    def digest(stripe: Stripe) -> None:
        for block in stripe.filled_blocks():
            hasher.update(block)

    def conclude() -> Summary:
        source.check_unchanged(total)
        return replace(expected, size=total, blake3=hasher.digest())

    return builder.write(identity, expected, feed, [InOrder(digest)], conclude, threads)


def _shorten(stripe: Stripe, filled: int, length: int) -> None:
    """Cut the last stripe again, into k shorter blocks."""
    data = b"".join(stripe.filled_blocks()[: -(-filled // stripe.length)])
    stripe.begin(stripe.number, filled)
    tail = memoryview(data)[:filled]
    for index in range(stripe.graph.k):
        part, block = tail[index * length : (index + 1) * length], stripe.block(index)
        block[: len(part)] = part
        block[len(part) :] = bytes(length - len(part))
