"""What a copy, a change of time zone or summer time does to the mtimes of files."""

from typing import NamedTuple

from rfc_cli.format.identity import same_mtime

_QUARTER_HOUR = 900 * 10**9
_MOST_QUARTERS = 26 * 4  # from the first time zone to the last


class Shift(NamedTuple):
    """How an mtime has moved, in a way that needs no edit."""

    quarter_hours: int
    rounded: bool


def shift_between(recorded_ns: int, found_ns: int) -> Shift | None:
    """None if the two are equal, or if no copy or clock could have made one of the other."""
    quarter_hours = (found_ns - recorded_ns + _QUARTER_HOUR // 2) // _QUARTER_HOUR
    shifted_ns = recorded_ns + quarter_hours * _QUARTER_HOUR
    if found_ns == recorded_ns or abs(quarter_hours) > _MOST_QUARTERS:
        return None
    if not same_mtime(shifted_ns, found_ns):
        return None
    return Shift(quarter_hours, rounded=shifted_ns != found_ns)
