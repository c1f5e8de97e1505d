"""Which file a parity folder protects. Contents decide, and never the order of the arguments."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from blake3 import blake3

from rfc_cli.archives.discovery.discover import Discovery
from rfc_cli.archives.discovery.files import File, real_path
from rfc_cli.archives.protected_file.blocks import Blocks
from rfc_cli.archives.protected_file.parity_beside import has_parity_beside
from rfc_cli.archives.protected_file.shifts import Shifted
from rfc_cli.format.identity import same_mtime
from rfc_cli.format.names import REPLACED_FILE, SUFFIX, suffixed
from rfc_cli.observer import Observer
from rfc_cli.storage import system
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.place import Entry, Place

_LEAST_SHARE = 0.25  # of the blocks, in a file that has neither the name nor the mtime


class FoundFile(NamedTuple):
    """A path at which the protected file is, or would be."""

    file: File
    exists: bool
    unconfirmed: bool
    """Only the archive's own word led here."""
    renamed_parity: Place | None = None
    """The OTHER.rfc that led here. It is a spare, or its file was renamed with it and is lost."""


class Located(NamedTuple):
    protected: FoundFile
    others: list[File]
    """The other plain files that were named."""
    nearby: list[File]
    """The plain files in folders that were given."""
    mtimes: list[int]
    homes: Sequence[Place]
    """The folders that hold the parity."""


def locate(
    found: Discovery,
    blocks: Blocks,
    homes: Sequence[Place],
    containers: Sequence[File],
    plain: Sequence[File],
    observer: Observer,
) -> Located:
    """`homes` are the folders that hold the parity, and `plain` the files that hold none."""
    sources, name, summary = found.sources, found.name, found.summary
    mtimes = found.manifest.mtimes if found.manifest else [summary.mtime_ns]
    paths = [_usual_file(found, blocks, home) for home in homes if not home.remote]
    paths += [_at(f.place, name, unconfirmed=not f.name.startswith(name)) for f in containers]
    nowhere = _at(sources.places[0], name, unconfirmed=True)
    usual = _damaged_first(paths or [nowhere], summary.blake3, observer)
    named = [file for file in plain if sources.names(file)]
    named += [one.file for one in map(_original, sources.originals.values()) if one.exists]
    chosen = _by_contents(blocks, usual, named, mtimes)
    if usual.exists and chosen.file is not usual.file:
        observer.warn(f"{usual.file.path} is another file now; taking {chosen.file.path}")
    others = {real_path(file): file for file in (*(p.file for p in paths if p.exists), *named)}
    others.pop(real_path(chosen.file), None)
    nearby = [file for file in plain if not sources.names(file) and not file.ends().record]
    return Located(chosen, list(others.values()), nearby, mtimes, homes)


def _at(place: Place, name: str, *, unconfirmed: bool = False) -> FoundFile:
    name = system.harmless(name)
    entry = None if place.remote else place.entry(name)
    if entry and entry.kind == "file":
        return FoundFile(File(place, entry), exists=True, unconfirmed=unconfirmed)
    return FoundFile(File(place, Entry(name, "file")), exists=False, unconfirmed=unconfirmed)


def _original(path: Place) -> FoundFile:
    return _at(path.parent(), os.path.basename(path.label))


def _usual_file(found: Discovery, blocks: Blocks, home: Place) -> FoundFile:
    """Where a parity folder says or suggests that its file is."""
    options = []
    if original := found.sources.originals.get(home.location):
        options.append(_original(original))
    if found.manifest and (path := found.manifest.original) and "\0" not in path:
        parent, base = os.path.split(os.path.normpath(os.path.join(home.location, path)))
        options.append(_at(LocalPlace(parent), base, unconfirmed=True))
    if not any(option.exists for option in options):
        options.append(_file_beside(found, blocks, home, is_named=original is not None))
    return next((option for option in options if option.exists), options[0])


def _file_beside(found: Discovery, blocks: Blocks, home: Place, *, is_named: bool) -> FoundFile:
    """The one with the recorded name, or NAME if the folder has been renamed to NAME.rfc.

    `is_named` says that the user asked for NAME.
    """
    is_as_made = home.name == suffixed(found.name, SUFFIX)
    recorded = _at(home.parent(), found.name, unconfirmed=not is_as_made)
    base = home.name.removesuffix(SUFFIX)
    if is_as_made or base in ("", home.name):
        return recorded
    renamed = _at(home.parent(), base)
    if renamed.exists and renamed.file.size == found.summary.size:
        return renamed
    # The file may have been renamed too, and harmed since. An older one is just an earlier version.
    may_be_it = renamed.exists and not _is_older(renamed.file, found.summary.mtime_ns)
    if not recorded.exists:
        return renamed if may_be_it and not _is_a_stranger(blocks, renamed.file) else recorded
    if may_be_it or is_named:
        name_is_taken = has_parity_beside(recorded.file) or _is_a_stranger(blocks, recorded.file)
        if name_is_taken:
            return renamed
    return recorded._replace(renamed_parity=home)


def _is_older(file: File, recorded_ns: int) -> bool:
    found_ns = system.stat(real_path(file)).st_mtime_ns
    return found_ns < recorded_ns and not same_mtime(recorded_ns, found_ns)


def _is_a_stranger(blocks: Blocks, file: File) -> bool:
    """An empty file is none, since a crash may have emptied it."""
    return file.size > 0 and not _is_or_was_it(blocks, file, [])


def _damaged_first(paths: Sequence[FoundFile], digest: bytes, observer: Observer) -> FoundFile:
    """Parity folders may each have their own copy of the file."""
    ordered = sorted(paths, key=lambda p: (not p.exists, p.unconfirmed, real_path(p.file)))
    twins = list({real_path(p.file): p for p in reversed(ordered) if p.exists}.values())[::-1]
    if len(twins) < 2:
        return ordered[0]
    damaged = [twin for twin in twins if _blake3(twin.file) != digest] or twins[:1]
    for twin in damaged[1:]:
        observer.warn(f"{twin.file.path} is damaged too. Each run takes one file, so run it again")
    return damaged[0]


def _blake3(file: File) -> bytes:
    hasher = blake3()
    for _, _, chunk in file.chunks(0, file.size, 0):
        hasher.update(chunk)
    return hasher.digest()


def _by_contents(
    blocks: Blocks, usual: FoundFile, named: Sequence[File], mtimes: Sequence[int]
) -> FoundFile:
    """The file at its usual path, or else the one among the named files that is plainly it.

    If several could be, none is. They are then only read, and a repair makes the file anew.
    """
    if usual.exists and real_path(usual.file) in map(real_path, named):
        usual = FoundFile(usual.file, exists=True, unconfirmed=False)
    others = [file for file in named if real_path(file) != real_path(usual.file)]
    local = [file for file in others if _may_be_patched(file, blocks.description.name)]
    blocks.unchecked_files = [usual.file, *(f for f in others if f.size == blocks.geometry.size)]
    if not local or (usual.exists and _is_or_was_it(blocks, usual.file, local)):
        return usual
    namesakes = [file for file in local if file.name == blocks.description.name]
    if len(namesakes) == 1 and not usual.exists:
        return FoundFile(namesakes[0], exists=True, unconfirmed=False)
    likely = [file for file in namesakes or local if _is_renamed(blocks, file, mtimes)]
    return FoundFile(likely[0], exists=True, unconfirmed=False) if len(likely) == 1 else usual


def _may_be_patched(file: File, recorded_name: str) -> bool:
    """Not a remote file, nor the bytes that a repair has kept, which may be their last copy."""
    is_kept = REPLACED_FILE.fullmatch(file.name) and file.name != recorded_name
    return not (file.place.remote or is_kept)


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
    found = system.stat(real_path(file)).st_mtime_ns
    if file.size == size and any(same_mtime(mtime, found) for mtime in mtimes):
        return not size or holder.is_related()
    if holder.share() < _LEAST_SHARE and holder.is_related():
        holder.follow()
    return holder.share() >= _LEAST_SHARE
