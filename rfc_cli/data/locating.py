"""Which file a parity folder protects. Contents decide, and never the order of the arguments."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from blake3 import blake3

from rfc_cli.data.blocks import Blocks
from rfc_cli.data.shifts import Shifted
from rfc_cli.discovery.files import File
from rfc_cli.format.mtimes import same_mtime
from rfc_cli.format.names import SUFFIX, suffixed
from rfc_cli.observer import Observer
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.place import Entry, Place

_LEAST_SHARE = 0.25  # of the blocks, in a file that has neither the name nor the mtime


class FoundFile(NamedTuple):
    """A path at which the protected file is, or would be."""

    file: File
    exists: bool
    unconfirmed: bool
    """Only the archive's own word led here."""


def file_at(place: Place, name: str, *, unconfirmed: bool) -> FoundFile:
    entry = None if place.remote else place.entry(name)
    exists = entry is not None and entry.kind == "file"
    return FoundFile(
        File(place, entry if entry and exists else Entry(name, "file")), exists, unconfirmed
    )


def usual_file(
    home: Place, originals: Sequence[Place], name: str, size: int, relative_path: str | None
) -> FoundFile:
    """Where a parity folder says or suggests that its file is."""
    options = [
        file_at(original.parent(), base, unconfirmed=False)
        for original in originals
        if original.parent()
        .child(suffixed(base := os.path.basename(original.label), SUFFIX))
        .location
        == home.location
    ]
    if relative_path and "\0" not in relative_path:
        parent, base = os.path.split(os.path.normpath(os.path.join(home.location, relative_path)))
        options.append(file_at(LocalPlace(parent), base, unconfirmed=True))
    if home.name.endswith(SUFFIX) and (base := home.name.removesuffix(SUFFIX)):
        renamed = file_at(home.parent(), base, unconfirmed=False)
        if renamed.exists and renamed.file.size == size:
            options.append(renamed)
    options.append(file_at(home.parent(), name, unconfirmed=home.name != suffixed(name, SUFFIX)))
    return next((option for option in options if option.exists), options[0])


def choose_usual(spots: Sequence[FoundFile], digest: bytes, observer: Observer) -> FoundFile:
    """Parity folders may each have their own copy of the file. A damaged one comes first."""
    ordered = sorted(spots, key=lambda s: (not s.exists, s.unconfirmed, real_path(s.file)))
    twins = list({real_path(s.file): s for s in reversed(ordered) if s.exists}.values())[::-1]
    if len(twins) < 2:
        return ordered[0]
    ailing = [twin for twin in twins if _blake3(twin.file) != digest] or twins[:1]
    for twin in ailing[1:]:
        observer.warn(f"{twin.file.path} is damaged too. Each run takes one file, so run it again")
    return ailing[0]


def _blake3(file: File) -> bytes:
    hasher = blake3()
    for _, _, chunk in file.chunks(0, file.size, 0):
        hasher.update(chunk)
    return hasher.digest()


def locate(
    blocks: Blocks, usual: FoundFile, named: Sequence[File], name: str, mtimes: Sequence[int]
) -> FoundFile:
    """The file at its usual path, or else the one among the named files that is plainly it.

    If several could be, none is. They are then only read, and a repair makes the file anew.
    """
    if usual.exists and real_path(usual.file) in map(real_path, named):
        usual = usual._replace(unconfirmed=False)
    others = [file for file in named if real_path(file) != real_path(usual.file)]
    local = [file for file in others if not file.place.remote]
    blocks.unchecked_files = [usual.file, *(f for f in others if f.size == blocks.geometry.size)]
    if not local or (usual.exists and _is_or_was_it(blocks, usual.file, local)):
        return usual
    namesakes = [file for file in local if file.name == name]
    if len(namesakes) == 1 and not usual.exists:
        return FoundFile(namesakes[0], exists=True, unconfirmed=False)
    likely = [file for file in namesakes or local if _is_renamed(blocks, file, mtimes)]
    return FoundFile(likely[0], exists=True, unconfirmed=False) if len(likely) == 1 else usual


def real_path(file: File) -> str:
    path = f"{file.place.location}/{file.name}"
    return path if file.place.remote else os.path.realpath(path)


def _is_or_was_it(blocks: Blocks, file: File, others: Sequence[File]) -> bool:
    """False for an unrelated file that has taken the name."""
    if file.size == blocks.geometry.size or Shifted(blocks, file).is_related():
        return True
    start = file.read(0, blocks.framing.identity.block_size)  # it may be shorter than a block
    return any(other.read(0, len(start)) == start for other in others)


def _is_renamed(blocks: Blocks, file: File, mtimes: Sequence[int]) -> bool:
    """As opposed to a stranger, a piece, or a file that only has some blocks in common."""
    size, holder = blocks.geometry.size, Shifted(blocks, file)
    if abs(file.size - size) > size // 10:
        return False
    found = os.stat(real_path(file)).st_mtime_ns
    if file.size == size and any(same_mtime(mtime, found) for mtime in mtimes):
        return not size or holder.is_related()
    if holder.share() < _LEAST_SHARE and holder.is_related():
        holder.follow()
    return holder.share() >= _LEAST_SHARE
