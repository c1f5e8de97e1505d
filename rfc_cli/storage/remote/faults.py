"""What a failed request means, and what the user can do about it."""

import time
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from enum import Enum, auto
from typing import NamedTuple

from rfc_cli.storage.place import ForbiddenError, UnreachableError

CHECK_NETWORK = "Check the address and the network, then run this again."
CHECK_ACCESS = "Check the credentials and what they may access, then run this again."
TRY_LATER = "Run this again later. If it lasts, the server's log should say why."
WAIT_LONGER = "Run this again later, or allow longer waits with RFC_BUSY_TIMEOUT."


class Kind(Enum):
    TIMEOUT = auto()
    PASSING = auto()
    """Worth another try: a dropped connection, or an error inside the server."""
    BUSY = auto()
    """The server asks us to slow down."""
    REFUSED = auto()
    """The server will not serve this request, and we learn nothing of the file."""
    FORBIDDEN = auto()
    """Refused with HTTP's 403."""
    ANSWER = auto()
    """The server's own word on the file, such as "not found" or a disk error."""


class Fault(NamedTuple):
    kind: Kind
    reason: str
    hint: str = ""
    retry_after: float = 0
    """Seconds for which a busy server asks to be left alone."""

    @property
    def shows_life(self) -> bool:
        return self.kind not in (Kind.TIMEOUT, Kind.PASSING)

    def as_error(self) -> UnreachableError:
        error = ForbiddenError if self.kind is Kind.FORBIDDEN else UnreachableError
        return error(self.reason, self.hint)


TIMED_OUT = Fault(Kind.TIMEOUT, "timed out", CHECK_NETWORK)


def http_fault(status: int, words: str, retry_after: str = "") -> Fault:
    reason = f"the server answers {status} {words}"
    if status in (429, 503):
        return Fault(Kind.BUSY, reason, WAIT_LONGER, _seconds_until(retry_after))
    if status == 408 or (status >= 500 and status != 501):  # 501 is "not implemented"
        return Fault(Kind.PASSING, reason, TRY_LATER)
    if status == 404:
        return Fault(Kind.ANSWER, reason)
    if status in (401, 403):
        return Fault(Kind.FORBIDDEN if status == 403 else Kind.REFUSED, reason, CHECK_ACCESS)
    return Fault(Kind.REFUSED, reason, "Check the address and the server's settings.")


def _seconds_until(retry_after: str) -> float:
    """The header holds either a number of seconds or a date."""
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(retry_after)
        return max(0, mktime_tz(date) - time.time() if date else float(retry_after))
    return 0
