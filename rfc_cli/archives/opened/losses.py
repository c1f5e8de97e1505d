"""Which shards have been seen to be amiss so far, and why they could not be read."""

from dataclasses import dataclass

from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.places import place_states, silent_places
from rfc_cli.errors import next_step, reason
from rfc_cli.format.frames import TABLE
from rfc_cli.format.names import hinted_index
from rfc_cli.states import Reason


@dataclass(frozen=True)
class Losses:
    missing: list[int]
    damaged: list[int]
    unreachable: list[int]
    reasons: list[Reason]


def losses(archive: Archive) -> Losses:
    away = _out_of_reach(archive)
    damaged = {
        copy.index: copy.file.read_error
        for copy in archive.all_copies()
        if copy.faulty and (copy.replaceable or all(c.faulty for c in archive.copies[copy.index]))
    }
    missing = set(range(archive.graph.n)).difference(archive.copies, away) | archive.data.missing
    by_reason: dict[str, list[int]] = {}
    for shard, error in sorted((damaged | away).items()):
        if error and shard != TABLE:
            by_reason.setdefault(reason(error), []).append(shard)
    return Losses(
        missing=sorted(missing),
        damaged=sorted(damaged.keys() - missing - {TABLE}),
        unreachable=sorted(away.keys() - missing),
        reasons=[Reason(shards, why) for why, shards in by_reason.items()],
    )


def _out_of_reach(archive: Archive) -> dict[int, OSError]:
    errors: dict[int | None, OSError] = {}
    if spread := place_states(archive):
        errors |= {i: known.error for known in spread if known.error for i in known.recorded.shards}
    elif silent := silent_places(archive):
        errors |= dict.fromkeys(range(archive.graph.n), next(iter(silent.values())))
    for listing in archive.listings:
        errors |= {hinted_index(name): error for name, error in listing.refused.items()}
    for shard, copies in archive.copies.items():
        errors.pop(shard, None)
        if (error := copies[0].unreachable) and all(copy.unreachable for copy in copies):
            errors[shard] = error
    return {shard: errors[shard] for shard in range(archive.graph.n) if shard in errors}


def access_hint(archive: Archive) -> str:
    """How to get at what is unreachable. Empty if nothing is."""
    errors = [*_out_of_reach(archive).values()]
    errors += [error for listing in archive.listings for error in listing.refused.values()]
    hints = (next_step(error) or "Restore access, then run this again." for error in errors)
    return " ".join(dict.fromkeys(hints))


def describe_reasons(archive: Archive) -> list[str]:
    return [entry.describe() for entry in losses(archive).reasons]


def warn_of_reasons(archive: Archive) -> list[Reason]:
    """For a command that did its job in spite of them."""
    reasons = losses(archive).reasons
    for entry in reasons:
        archive.observer.warn(entry.describe())
    return reasons


def tables_lacking(archive: Archive) -> int:
    sound = sum(not copy.faulty for copy in archive.copies.get(TABLE, ()))
    return max(0, archive.identity.tables - sound)


def warn_of_files_not_checked(archive: Archive) -> None:
    """A verdict is easily taken for one on every file that was named."""
    files, sources, warn = archive.data.files, archive.sources, archive.observer.warn
    if files:
        if copies := [file.path for file in files[1:] if sources.names(file)]:
            warn(
                f"this checks only {files[0].path}, and just takes blocks from {_first_of(copies)}"
            )
        return
    plain = (file for file in archive.inventory.plain_files if sources.names(file))
    unchecked = [original.label for original in sources.originals.values()]
    unchecked += [file.path for file in plain if file.hint is None and not file.ends().record]
    if unchecked:
        warn(
            f"this checks only the archive, and not {_first_of(unchecked)}. "
            "`rfc decode` gives back what was encoded"
        )


def _first_of(paths: list[str]) -> str:
    return f"{paths[0]}, and {len(paths) - 1:,} more" if paths[1:] else paths[0]
