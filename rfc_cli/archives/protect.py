"""Parity and checksums for one file that stays where it is."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial

from rfc_cli.archives.content.carrying import carry_slices
from rfc_cli.archives.content.inputs import (
    descriptor_input,
    open_file,
)
from rfc_cli.archives.discovery.discover import summaries_in
from rfc_cli.archives.discovery.files import File
from rfc_cli.archives.discovery.listing import list_place
from rfc_cli.archives.protected_file.parity_beside import rival_parity
from rfc_cli.archives.results.encode import EncodeResult
from rfc_cli.archives.writing.new_archive import NewArchive
from rfc_cli.archives.writing.placement import archive_places
from rfc_cli.archives.writing.shape import Shape
from rfc_cli.format.identity import Summary
from rfc_cli.observer import Observer, Work
from rfc_cli.storage import system
from rfc_cli.storage.file_systems import Mounts
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.locations import Location, as_list
from rfc_cli.storage.place import Entry, Place
from rfc_cli.storage.writers import settle


def protect_file(
    path: str,
    output: Location | None,
    shape: Shape,
    work: Work,
    *,
    parity_size: int | None,
    accept: Sequence[Location],
    force: bool,
    read_back: bool,
) -> EncodeResult:
    name = os.path.basename(path)
    accepted = system.realpath(path) in map(system.realpath, as_list(accept) if accept else ())
    with ExitStack() as stack:
        fd = open_file(path, stack)
        source = descriptor_input(fd, path)
        settle(fd, os.fstat(fd), Mounts().trust_at(system.realpath(path)))
        size = source.size or 0
        places = archive_places(path, name, output, ())
        way = _relative_path(places[0], path)
        if parity_size is not None:
            shape = shape.fitted(parity_size, name, size, "contiguous", places, way or "")
        may_replace = force or (accepted and not _holds_encoded_data(places[0], work.observer))
        archive = NewArchive(shape, places, work, stack, force=may_replace)
        summary = Summary(os.fsencode(name), size, source.mode, source.mtime_ns, b"")
        expected = shape.describe(
            archive.id, summary, sized=True, layout="contiguous", content="file"
        )
        work.observer.start("protecting", size)
        carry = partial(carry_slices, work, expected, source)
        result = archive.write(expected, carry, read_back=read_back, accept=accepted, original=way)
    _warn_of_less_parity(places[0], archive.old_redundancy(), shape.m / shape.k, work.observer)
    if output is not None and not accepted:
        written = replace(summary, blake3=bytes.fromhex(result.blake3))
        _warn_of_rival(path, places[0], written, work.observer)
    return result


def _holds_encoded_data(place: Place, observer: Observer) -> bool:
    """Unlike old parity, that may be the only copy of an earlier version."""
    with closing(list_place(place)) as listing:
        return any(not identity.in_place for identity, _ in summaries_in(listing, observer))


def _warn_of_less_parity(
    place: Place, old_share: float, new_share: float, observer: Observer
) -> None:
    """A file's options are not remembered, so renewing its parity can weaken it unawares."""
    old, new = round(100 * old_share, 2), round(100 * new_share, 2)
    if new < old:
        observer.warn(
            f"{place.label} had {old:g}% of parity, and now has {new:g}%. "
            f"If you did not mean that, run this again with --redundancy {old:g}%"
        )


def _warn_of_rival(path: str, spare: Place, written: Summary, observer: Observer) -> None:
    """A spare that is new or out of date cannot know rot, but the parity beside the file can."""
    folder, name = os.path.split(path)
    file = File(LocalPlace(folder or os.curdir), Entry(name, "file", written.size))
    if rival := rival_parity(file, [spare], written, observer):
        observer.warn(
            f"{rival.label} records other contents for {path} under the same date, so "
            f"{spare.label} may now protect rot. To compare, run `rfc decode -o PATH` on each"
        )


def _relative_path(place: Place, path: str) -> str | None:
    """Relative, so that it still holds after the file and its parity have moved together."""
    parent, name = os.path.split(path)
    if place.remote:
        return None
    way = os.path.join(system.realpath(parent), name)
    with suppress(ValueError):  # there is no relative path to another drive
        way = os.path.relpath(way, place.location)
    return None if way == os.path.join(os.pardir, name) else system.tidy_path(way)
