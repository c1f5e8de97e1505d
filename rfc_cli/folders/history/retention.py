"""Which old versions to keep. It takes values and returns values."""

from collections.abc import Container, Iterable, Sequence

from rfc_cli.folders.catalogue.old_versions import Cause, OldVersion
from rfc_cli.times import LATEST_NS, SECOND_NS

LEAST_BUDGET = 256 << 10
_COPIES = 3  # of the catalogue


def budget_for(folder_size: int, redundancy: float) -> int:
    return max(LEAST_BUDGET, int(redundancy * folder_size))


def kept_until(version: OldVersion, keep: int) -> int:
    return min(version.time_ns + keep * SECOND_NS, LATEST_NS)


def unexpired(versions: Iterable[OldVersion], keep: int, now_ns: int) -> list[OldVersion]:
    return [one for one in versions if keep and now_ns <= kept_until(one, keep)]


def weight(version: OldVersion) -> int:
    """The room that it takes, with its record."""
    return version.kept_size + _COPIES * len(version.entry.pack())


def those_that_fit(wanted: Iterable[OldVersion], room: int) -> list[OldVersion]:
    """A file that is gone comes before an edited one, and a small one before a large."""
    chosen = []
    for version in sorted(wanted, key=lambda one: (one.cause is not Cause.REMOVED, weight(one))):
        if weight(version) <= room:
            chosen.append(version)
            room -= weight(version)
    return chosen


def oldest_first(versions: Iterable[OldVersion]) -> list[list[OldVersion]]:
    """In groups that share a file, and so free their room only together."""
    groups: dict[object, list[OldVersion]] = {}
    for version in sorted(versions, key=lambda one: (one.run, not one.kept_in)):
        groups.setdefault(version.kept_in or version, []).append(version)
    return list(groups.values())


def over_budget(versions: Sequence[OldVersion], budget: int, this_run: int) -> list[OldVersion]:
    """Those that must go: the oldest, after any that would not fit even alone.

    Some have their full time, on top of the budget, since they may be the only copy of their
    owner's work: what --force has replaced, and a large one that a repair has overwritten.
    """
    counted = [one for one in versions if _counts(one, budget)]
    earlier = [one for one in counted if one.run != this_run]
    dropped = [one for one in earlier if weight(one) > budget]
    excess = sum(map(weight, counted)) - sum(map(weight, dropped)) - budget
    for group in oldest_first(one for one in earlier if weight(one) <= budget):
        if excess <= 0:
            break
        dropped += group
        excess -= sum(map(weight, group))
    return dropped


def _counts(version: OldVersion, budget: int) -> bool:
    if version.cause is Cause.REPLACED:
        return False
    return version.was_let_go or weight(version) <= budget


def without_a_base(versions: Sequence[OldVersion], on_record: Container[bytes]) -> list[OldVersion]:
    """Those that borrow from contents which neither the folder nor another version has."""
    whole = {one.entry.contents_key for one in versions if one.is_whole}
    return [v for v in versions if v.base and v.base not in whole and v.base not in on_record]
