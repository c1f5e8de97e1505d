"""Availability: the most local groups of a symbol that share no helper."""

from collections.abc import Sequence
from typing import NamedTuple

from rfc_cli.code.graph import disjoint_groups

Group = tuple[int, ...]


class Packing(NamedTuple):
    groups: list[Group]
    exact: bool
    """False if the search ran out of steps: there may be a larger packing."""


def largest_packing(groups: Sequence[Group], steps: int) -> Packing:
    """A maximum independent set among the groups, by branch and bound over bit masks.

    The budget counts steps and not seconds, so that a report is the same on every machine.
    """
    best = disjoint_groups(groups)
    if len(best) == len(groups):
        return Packing(best, True)
    steps -= sum(map(len, groups)) // 4
    if steps < 0:
        return Packing(best, False)
    holders: dict[int, int] = {}
    for at, group in enumerate(groups):
        for helper in group:
            holders[helper] = holders.get(helper, 0) | 1 << at
    clashes = [1 << at for at in range(len(groups))]
    for at, group in enumerate(groups):
        for helper in group:
            clashes[at] |= holders[helper]

    stack: list[tuple[tuple[int, ...], int]] = [((), (1 << len(groups)) - 1)]
    while stack and steps >= 0:
        chosen, free = stack.pop()
        if len(chosen) > len(best):
            best = [groups[at] for at in chosen]
        steps -= free.bit_count()
        if len(chosen) + _cliques(free, clashes) > len(best):
            at = free.bit_length() - 1
            stack += [(chosen, free & ~(1 << at)), ((*chosen, at), free & ~clashes[at])]
    return Packing(sorted(best), not stack)


def _cliques(free: int, clashes: list[int]) -> int:
    """Split the groups into sets that all clash. A packing has at most one from each."""
    count = 0
    while free:
        count, members = count + 1, free
        while members:
            at = members.bit_length() - 1
            free &= ~(1 << at)
            members &= clashes[at] & free
    return count
