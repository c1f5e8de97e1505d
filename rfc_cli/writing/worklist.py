"""What a repair has to write, and where each file belongs."""

from dataclasses import dataclass, field

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.losses import losses
from rfc_cli.archive.places import default_place, sites
from rfc_cli.format.frames import TABLE
from rfc_cli.format.names import TABLE_COPIES, shard_name
from rfc_cli.operations.verify import tables_lacking
from rfc_cli.storage.place import Place
from rfc_cli.writing.rebuild import Target, free_target


@dataclass
class Worklist:
    shards: set[int] = field(default_factory=set)
    targets: list[Target] = field(default_factory=list)
    homeless: set[int] = field(default_factory=set)
    """Lost, but with nowhere to go, or only out of reach."""


def make_worklist(archive: Archive, chosen: frozenset[int] | None, spare: Place | None) -> Worklist:
    """A damaged file is replaced where it lies. A missing one goes home, or else to `spare`."""
    lost, work = losses(archive), Worklist()
    homes = {shard: site for site in sites(archive) for shard in site.home.shards}
    default = spare or default_place(archive)

    def place_for(shard: int) -> Place | None:
        if not (site := homes.get(shard)):
            return default
        if site.state == "present" and site.place and site.place.writable():
            return site.place
        return spare or site.place

    def in_place(shard: int) -> list[Target]:
        files = [c.file for c in archive.copies.get(shard, ()) if c.faulty and c.replaceable]
        return [Target(shard, f.place, f.name, replacing=True) for f in files if f.place.writable()]

    for shard in sorted({*lost.missing, *lost.damaged, *lost.unreachable}):
        if chosen is not None and shard not in chosen:
            continue
        if archive.original and shard in archive.data:
            work.shards.add(shard)
            continue
        targets = [] if shard in lost.unreachable else in_place(shard)
        if not targets and any(
            not c.faulty and not c.unreachable for c in archive.copies.get(shard, ())
        ):
            continue  # a sound copy exists, and the damaged one cannot be written
        if not targets and shard not in lost.unreachable and (place := place_for(shard)):
            targets = [free_target(archive, shard, place)]
        work.targets += targets
        (work.shards if targets else work.homeless).add(shard)
    if chosen is None and (lacking := tables_lacking(archive)):
        taken = {copy.file.name for copy in archive.copies.get(TABLE, ())}
        free = [
            n
            for n in range(TABLE_COPIES)
            if shard_name(archive.identity, TABLE, copy=n) not in taken
        ]
        targets = in_place(TABLE)
        targets += [
            free_target(archive, TABLE, default, n) for n in free[: max(0, lacking - len(targets))]
        ]
        work.targets += targets
        work.shards.add(TABLE)
    return work
