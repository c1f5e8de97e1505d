"""When each part of a protected folder was last checked, and what is due next.

All that can be checked has a key: the user's files by their paths, and then the parity's by their
names. Times are kept for ranges of keys. So they stay few, and outlast a rewrite of the parity.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rfc_cli.errors import CorruptError
from rfc_cli.folders.history.sealed_lines import seal, unseal
from rfc_cli.times import DAY_NS
from rfc_cli.wording import name_bytes, name_text

FILES, PARITY, END = b"f", b"p", b"q"
"""What keys start with, and a key after all others."""
NEVER = 0
ROUND_DAYS = 28
"""Whole weeks, so that a weekly run also comes round within 30 days."""
_MOST_SPANS = 200
MOST_NAMED = 1000


class Span(NamedTuple):
    """From this key to the next span's, all was read at this time or later."""

    start: bytes
    time_ns: int


class Item(NamedTuple):
    """Something that is checked as a whole."""

    key: bytes
    size: int


class Quota(NamedTuple):
    """How much a run is to check."""

    size: int
    is_limit: bool
    """Else it is the least, and whatever is overdue comes on top."""


class Checks(NamedTuple):
    spans: Sequence[Span] = (Span(b"", NEVER),)
    """In order, from the empty key."""
    amiss: Sequence[bytes] = ()
    """Files that were found damaged or in doubt, and have not been settled since."""
    busy: Sequence[bytes] = ()
    """Files that changed while the last run of `maintain` read them."""
    damaged_parity: Sequence[str] = ()
    """Files of the parity folder that have failed a check, and have not been rebuilt since."""

    @property
    def oldest(self) -> int:
        return min(span.time_ns for span in self.spans)

    def time_at(self, key: bytes) -> int:
        return self.spans[bisect_right(self.spans, key, key=lambda one: one.start) - 1].time_ns

    def oldest_in(self, start: bytes, stop: bytes) -> int:
        inner = (span.time_ns for span in self.spans if start < span.start < stop)
        return min([self.time_at(start), *inner])

    def with_time(self, start: bytes, stop: bytes, time_ns: int) -> "Checks":
        before = [span for span in self.spans if span.start < start]
        after = [span for span in self.spans if span.start > stop]
        rest = [Span(stop, self.time_at(stop))] if stop < END else []
        return self._replace(spans=_merged([*before, Span(start, time_ns), *rest, *after]))

    def none_older_than(self, time_ns: int) -> "Checks":
        spans = [Span(span.start, max(span.time_ns, time_ns)) for span in self.spans]
        return self._replace(spans=_merged(spans))


def default_quota(checks: Checks, total: int, now_ns: int) -> Quota:
    """A share for each day since the last check, and at least one day's."""
    newest = max(span.time_ns for span in checks.spans)
    days = 1 if newest == NEVER else max(1, (now_ns - newest) / DAY_NS)
    return Quota(int(total * min(1, days / ROUND_DAYS)) + 1, is_limit=False)


def choose_due(
    checks: Checks, items_from: Callable[[bytes], Iterator[Item]], quota: Quota, now_ns: int
) -> tuple[list[Item], Checks]:
    """What has gone longest unchecked, and the checks once that is read.

    It is at least one item, or one that is larger than the quota would never have its turn.
    """
    stops = [*(span.start for span in checks.spans[1:]), END]
    in_turn = sorted(zip(checks.spans, stops, strict=True), key=lambda pair: pair[0].time_ns)
    due, size = list[Item](), 0
    for span, stop in in_turn:
        is_overdue = NEVER < span.time_ns < now_ns - (ROUND_DAYS + 1) * DAY_NS
        for item in items_from(span.start):
            if item.key >= stop:
                break
            if quota.is_limit:
                is_enough = size + item.size > quota.size
            else:
                is_enough = size >= quota.size and not is_overdue
            if due and is_enough:
                if item.key > span.start:
                    checks = checks.with_time(span.start, item.key, now_ns)
                return due, checks
            due.append(item)
            size += item.size
        checks = checks.with_time(span.start, stop, now_ns)
    return due, checks


def dump_checks(checks: Checks) -> bytes:
    return seal(
        {
            "spans": [[name_text(span.start), span.time_ns] for span in checks.spans],
            "amiss": [name_text(path) for path in checks.amiss[:MOST_NAMED]],
            "busy": [name_text(path) for path in checks.busy[:MOST_NAMED]],
            "damaged_parity": checks.damaged_parity[:MOST_NAMED],
        }
    )


def parse_checks(text: bytes, now_ns: int) -> Checks:
    """If they are damaged, nothing counts as checked. Nor does a time that is days ahead."""
    try:
        fields = unseal(text)
        spans = [Span(name_bytes(start), int(time_ns)) for start, time_ns in fields["spans"]]
        amiss, busy = ([*map(name_bytes, fields[name])] for name in ("amiss", "busy"))
        damaged_parity = [*map(str, fields.get("damaged_parity", ()))]
    except (CorruptError, KeyError, TypeError, ValueError, OverflowError):
        return Checks()
    if not spans or spans != sorted(spans) or spans[0].start:
        return Checks()
    plausible = range(now_ns + DAY_NS)
    spans = [span if span.time_ns in plausible else Span(span.start, NEVER) for span in spans]
    return Checks(spans, amiss, busy, damaged_parity)


def _merged(spans: list[Span]) -> list[Span]:
    """Neighbours with one time are one span. If there are too many, the closest take the older."""
    spans = [s for at, s in enumerate(spans) if not at or s.time_ns != spans[at - 1].time_ns]
    while len(spans) > _MOST_SPANS:
        at = min(
            range(1, len(spans)), key=lambda at: abs(spans[at].time_ns - spans[at - 1].time_ns)
        )
        older = min(spans[at - 1].time_ns, spans[at].time_ns)
        spans[at - 1 : at + 1] = [Span(spans[at - 1].start, older)]
    return spans
