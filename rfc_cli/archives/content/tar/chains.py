"""Which of the members that were found around lost headers are the archive's own.

A stored file may itself be a tar, even of an earlier copy of the same folder. Its members must
not pass for the folder's files.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rfc_cli.archives.content.tar.headers import Member


class Chain(NamedTuple):
    """Members that follow each other. They are all the archive's own, or none is."""

    members: list[Member]
    start: int
    stop: int
    is_proven: bool
    """It begins or ends where the archive does."""


def own_chains(chains: Sequence[Chain], name: bytes) -> list[Chain]:
    """rfc writes names in order, under one top. Of two chains that break that, either may be false.

    `name` is the archive's, which is that of the top unless the first member says otherwise.
    """
    first = chains[0].members if chains else []
    top = _top(first[0]) if first else name
    own = [one for one in chains if not one.start or _top(one.members[0]) == top]
    own = _in_order(own, judges=[one.is_proven for one in own])
    return _in_order(own, judges=[True] * len(own))


def gaps_between(chains: Sequence[Chain], size: int) -> list[tuple[int, int]]:
    stops, starts = [0, *(one.stop for one in chains)], [*(one.start for one in chains), size]
    return [(stop, start) for stop, start in zip(stops, starts, strict=True) if stop < start]


def _in_order(chains: list[Chain], judges: list[bool]) -> list[Chain]:
    """Those that are proven, or whose names fit between those of the judges before and after."""
    fits = [True] * len(chains)
    highest: list[str] | None = None
    for at, chain in enumerate(chains):
        if chain.members and highest is not None and _order(chain.members[0]) <= highest:
            fits[at] = False
        if chain.members and judges[at]:
            highest = max(highest or [], _order(chain.members[-1]))
    lowest: list[str] | None = None
    for at, chain in reversed(list(enumerate(chains))):
        if chain.members and lowest is not None and _order(chain.members[-1]) >= lowest:
            fits[at] = False
        if chain.members and judges[at]:
            own = _order(chain.members[0])
            lowest = own if lowest is None else min(lowest, own)
    return [one for one, does_fit in zip(chains, fits, strict=True) if does_fit or one.is_proven]


def _top(member: Member) -> bytes:
    return member.name.partition(b"/")[0]


def _order(member: Member) -> list[str]:
    return member.name.decode(errors="surrogateescape").split("/")
