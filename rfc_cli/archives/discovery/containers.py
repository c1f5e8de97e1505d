"""Shards inside another file: a concatenation, a tar, a zip, or the image of a disk."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rfc_cli.archives.discovery.files import Contents, File, Run, offsets_of
from rfc_cli.archives.format.records import HEADER_MAGIC
from rfc_cli.archives.format.shards import shard_size
from rfc_cli.format.description import Description
from rfc_cli.format.frames import HEAD_SIZE, Framing
from rfc_cli.format.identity import Identity
from rfc_cli.observer import Observer

_END_SIZE = 1 << 20
_MOST_ARCHIVES = 1000
_SAMPLES = 16
_SLACK = 32  # bytes too few to hold a frame


def may_hold_more(archive: Description, index: int, file: File) -> bool:
    """Whether a file that seems to be this shard may have frames of others, by ends and size."""
    return not file.ends().agree or file.size > shard_size(archive, index) + _SLACK


def shows_records(file: File) -> bool:
    """Whether there is a header or a trailer near either end."""
    ends = ((0, _END_SIZE), (max(_END_SIZE, file.size - _END_SIZE), None))
    return any(next(file.stray_records(*end), None) for end in ends)


def scan_container(file: File, observer: Observer, known: Iterable[Identity] = ()) -> None:
    """Fill in `file.contents`, in one pass from front to back.

    An archive that is not `known` has its frames recognised from its first record on.
    """
    found = {identity: Contents(Framing(identity), 0) for identity in known}
    observer.start(f"searching {file.name}", file.size)
    for start, length, chunk in file.chunks(0, file.size, HEAD_SIZE):
        for at in offsets_of(HEADER_MAGIC[:4], chunk, length):
            record = file.record_at(start + at)
            if record and (record.identity in found or len(found) < _MOST_ARCHIVES):
                new = Contents(Framing(record.identity), start)
                found.setdefault(record.identity, new).records.append((start + at, record))
        for contents in found.values():
            _note_frames(contents, chunk, start, length)
        observer.advance(length)
    for contents in found.values():
        _forget_doubtful_shards(file, contents)
    file.contents = {
        identity: contents
        for identity, contents in found.items()
        if not any(
            _is_inside(file, contents, o.framing) for o in found.values() if o is not contents
        )
    }


def scan_start(file: File, identity: Identity, observer: Observer) -> None:
    """Go back for the frames that lie before the archive's first record."""
    assert file.contents is not None
    contents = file.contents.setdefault(identity, Contents(Framing(identity), file.size))
    end, contents.scanned_from = contents.scanned_from, 0
    if end:
        observer.start(f"searching {file.name}", end)
    for start, length, chunk in file.chunks(0, end, HEAD_SIZE):
        _note_frames(contents, chunk, start, length)
        observer.advance(length)
    _forget_doubtful_shards(file, contents)


def _note_frames(contents: Contents, chunk: bytes, start: int, length: int) -> None:
    """Going by their heads alone. Each is checked when it is read."""
    framing = contents.framing
    for at in offsets_of(framing.marker, chunk, length):
        if claim := framing.claim(chunk[at : at + HEAD_SIZE]):
            shard, stripe, _, _ = claim
            runs, pitch = contents.runs.setdefault(shard, []), framing.pitch(shard)
            last = runs[-1] if runs else None
            if last and (stripe, start + at) == (last.stop, last.offset_of(stripe, pitch)):
                runs[-1] = last._replace(stop=stripe + 1)
            else:
                runs.append(Run(stripe, stripe + 1, start + at))


def _forget_doubtful_shards(file: File, contents: Contents) -> None:
    """Those that only a stray head speaks for. It may be a damaged head or record of another."""
    recorded = {record.index for _, record in contents.records}
    for shard in contents.runs.keys() - recorded:
        if not any(
            run.stop - run.first > 1 or _sound_frame_at(file, contents.framing, run.offset)
            for run in contents.runs[shard]
        ):
            del contents.runs[shard]


def _is_inside(file: File, inner: Contents, outer: Framing) -> bool:
    """Whether an archive's records lie in the frames of another, whose input it was part of."""
    pitch = outer.pitch(outer.identity.k)

    def in_a_frame(offset: int) -> bool:
        for at in file.find(outer.marker, offset - pitch, offset + pitch):
            if claim := outer.claim(file.read(at, HEAD_SIZE)):
                shard, stripe, _, size = claim
                # A frame whose own head is destroyed is known by the one after it.
                if (at - outer.pitch(shard) if stripe else at) <= offset < at + size:
                    return True
        return False

    sample = [offset for offset, _ in inner.records[:: len(inner.records) // _SAMPLES + 1]]
    return 2 * sum(map(in_a_frame, sample)) > len(sample)


class FoundFrame(NamedTuple):
    offset: int
    shard: int
    stripe: int
    filled: int


def sound_frames(file: File, framing: Framing, end: int | None = None) -> Iterator[FoundFrame]:
    """Every frame of this archive in the file, wherever it lies."""
    for offset in file.find(framing.marker, 0, end):
        if found := _sound_frame_at(file, framing, offset):
            yield found


def _sound_frame_at(file: File, framing: Framing, offset: int) -> FoundFrame | None:
    if claim := framing.claim(file.read(offset, HEAD_SIZE)):
        shard, stripe, filled, size = claim
        frame = memoryview(bytearray(size))
        if file.read_into(offset, frame) and framing.check(frame, shard, stripe, filled):
            return FoundFrame(offset, shard, stripe, filled)
    return None
