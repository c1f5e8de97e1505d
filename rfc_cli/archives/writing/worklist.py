"""What a repair has to write, and where each file belongs."""

from dataclasses import dataclass, field

from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.losses import losses, tables_lacking
from rfc_cli.archives.opened.places import default_place, place_states
from rfc_cli.archives.writing.rebuild import ShardFile, free_shard_file
from rfc_cli.format.frames import TABLE
from rfc_cli.format.names import shard_names
from rfc_cli.storage.place import Place


@dataclass
class Worklist:
    shards: set[int] = field(default_factory=set)
    files: list[ShardFile] = field(default_factory=list)
    unplaced: set[int] = field(default_factory=set)
    """Lost, but with nowhere to go, or only out of reach."""


def make_worklist(archive: Archive, chosen: frozenset[int] | None, spare: Place | None) -> Worklist:
    """A damaged file is replaced where it lies. A missing one goes back, or else to `spare`."""
    lost, work = losses(archive), Worklist()
    states = {i: known for known in place_states(archive) for i in known.recorded.shards}
    default = spare or default_place(archive)

    def place_for(shard: int) -> Place | None:
        if not (known := states.get(shard)):
            return default
        if known.state == "present" and known.place and known.place.writable():
            return known.place
        return spare or known.place

    def damaged_files(shard: int) -> list[ShardFile]:
        files = [c.file for c in archive.copies.get(shard, ()) if c.faulty and c.replaceable]
        # The part of a file that was out of reach may hold other shards.
        writable = (file for file in files if file.place.writable() and not file.unreachable)
        return [ShardFile(shard, file.place, file.name, replacing=True) for file in writable]

    for shard in sorted({*lost.missing, *lost.damaged, *lost.unreachable}):
        if chosen is not None and shard not in chosen:
            continue
        if shard not in archive.stored:
            (work.unplaced if shard in lost.unreachable else work.shards).add(shard)
            continue
        files = [] if shard in lost.unreachable else damaged_files(shard)
        copies = archive.copies.get(shard, ())
        if not files and any(not (copy.faulty or copy.unreachable) for copy in copies):
            continue  # a sound copy exists, and the damaged one cannot be written
        if not files and shard not in lost.unreachable and (place := place_for(shard)):
            files = [free_shard_file(archive, shard, place)]
        work.files += files
        (work.shards if files else work.unplaced).add(shard)
    if chosen is None and (lacking := tables_lacking(archive)):
        files = damaged_files(TABLE)
        taken = {copy.file.name for copy in archive.copies.get(TABLE, ()) if not copy.faulty}
        taken.update(file.name for file in files)
        names = (shard_names(archive.identity, TABLE, n) for n in range(archive.identity.tables))
        free = [copy for copy, both in enumerate(names) if taken.isdisjoint(both)]
        more = free[: max(0, lacking - len(files))]
        files += [free_shard_file(archive, TABLE, default, copy) for copy in more]
        work.files += files
        work.shards.add(TABLE)
    return work
