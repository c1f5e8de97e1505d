"""Saying what is lacking when data cannot be recovered."""

from collections.abc import Collection
from collections.abc import Set as AbstractSet
from dataclasses import asdict

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.sites import losses, places_left_out
from rfc_cli.archive.wording import count, ranges
from rfc_cli.code.planner import shortfall
from rfc_cli.errors import UnrecoverableError

SALVAGE = "`rfc decode --salvage` writes all that can be had."


def shortage(
    archive: Archive,
    lost: AbstractSet[int],
    stripe: int | None,
    action: str = "recover",
    unwritten: Collection[int] = (),
) -> UnrecoverableError:
    """`stripe` is None if whole shards are what is lacking. `unwritten` ones cannot be found."""
    lacking, helpful = shortfall(archive.graph, lost)
    helpful = sorted(set(helpful).difference(unwritten))
    where = "" if stripe is None or lost == archive.absent else f" in stripe {stripe:,}"
    if lacking:
        cause = f"it needs at least {count(lacking, 'more shard')}"
        details = [f"Any of these shards would help: {ranges(helpful)}"]
    else:
        cause = "its parity contradicts its data"
        details = []
    if archive.original and not archive.original.exists:
        details.append(
            f"The protected file is not at {archive.original.file.path}; give it as a source."
        )
    return UnrecoverableError(
        f"cannot {action} {archive.name}: {cause}{where}",
        f"Give the folders that hold them. {SALVAGE}" if lacking else SALVAGE,
        details=details + places_left_out(archive),
        facts={**_facts(archive), "lacking": lacking, "would_help": helpful},
    )


def wrong_hash(archive: Archive) -> UnrecoverableError:
    return UnrecoverableError(
        f"cannot recover {archive.name}: its blocks pass their checksums, but its BLAKE3 fails",
        "Shards were altered, or the machine that wrote them was faulty. Try another copy.",
        facts=_facts(archive),
    )


def _facts(archive: Archive) -> dict[str, object]:
    return {"status": "unrecoverable", **asdict(losses(archive))}
