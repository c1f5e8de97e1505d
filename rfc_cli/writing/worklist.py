"""What a repair has to write, and where each file belongs."""

from dataclasses import dataclass, field

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.losses import losses
from rfc_cli.archive.places import default_place, place_states
from rfc_cli.format.frames import TABLE
from rfc_cli.format.names import TABLE_COPIES, shard_name
from rfc_cli.operations.verify import tables_lacking
from rfc_cli.storage.place import Place
from rfc_cli.writing.rebuild import ShardFile, free_shard_file


@dataclass
class Worklist:
    shards: set[int] = field(default_factory=set)
    files: list[ShardFile] = field(default_factory=list)
    unplaced: set[int] = field(default_factory=set)
    """Lost, but with nowhere to go, or only out of reach."""


def make_worklist(archive: Archive, chosen: frozenset[int] | None, spare: Place | None) -> Worklist:
    """A damaged file is replaced where it lies. A missing one goes home, or else to `spare`."""
    lost, work = losses(archive), Worklist()
    recorded_places = {
        shard: known for known in place_states(archive) for shard in known.recorded.shards
    }
    default = spare or default_place(archive)

    def place_for(shard: int) -> Place | None:
        if not (known := recorded_places.get(shard)):
            return default
        if known.state == "present" and known.place and known.place.writable():
            return known.place
        return spare or known.place

    def in_place(shard: int) -> list[ShardFile]:
        files = [c.file for c in archive.copies.get(shard, ()) if c.faulty and c.replaceable]
        return [
            ShardFile(shard, f.place, f.name, replacing=True) for f in files if f.place.writable()
        ]

    for shard in sorted({*lost.missing, *lost.damaged, *lost.unreachable}):
        if chosen is not None and shard not in chosen:
            continue
        if archive.original and shard in archive.data:
            work.shards.add(shard)
            continue
        files = [] if shard in lost.unreachable else in_place(shard)
        if not files and any(
            not c.faulty and not c.unreachable for c in archive.copies.get(shard, ())
        ):
            continue  # a sound copy exists, and the damaged one cannot be written
        if not files and shard not in lost.unreachable and (place := place_for(shard)):
            files = [free_shard_file(archive, shard, place)]
        work.files += files
        (work.shards if files else work.unplaced).add(shard)
    if chosen is None and (lacking := tables_lacking(archive)):
        taken = {copy.file.name for copy in archive.copies.get(TABLE, ())}
        free = [
            n
            for n in range(TABLE_COPIES)
            if shard_name(archive.identity, TABLE, copy=n) not in taken
        ]
        files = in_place(TABLE)
        files += [
            free_shard_file(archive, TABLE, default, n)
            for n in free[: max(0, lacking - len(files))]
        ]
        work.files += files
        work.shards.add(TABLE)
    return work
