"""Talking to a server through fsspec's event loop: time-outs, retries, and giving up."""

import errno
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from enum import Enum, auto
from typing import TypeVar

from fsspec.asyn import get_loop, sync

from rfc_cli.errors import reason
from rfc_cli.storage.place import ForbiddenError, UnreachableError, timeout

T = TypeVar("T")
_ATTEMPTS = 4
_MOST_TIMEOUTS = 2
_MOST_DEFEATS = 3
_FIRST_PAUSE = 0.15
_SLOWEST_LINK = 8 << 10  # bytes a second for one request; anything slower counts as hung


class Failure(Enum):
    PASSING = auto()
    """Worth another try: a dropped connection, a time-out, a server that is busy."""
    REFUSED = auto()
    """The server will not serve this request, and we learn nothing of the file."""
    FORBIDDEN = auto()
    """Refused with HTTP's 403."""
    ANSWER = auto()
    """The server's own word on the file, such as "not found" or a disk error."""


def judge_status(status: int) -> Failure:
    if status >= 500 or status in (408, 429):
        return Failure.PASSING
    return {403: Failure.FORBIDDEN, 404: Failure.ANSWER}.get(status, Failure.REFUSED)


class Service(ABC):
    """One server. Once a few calls in a row have failed every retry, further calls fail at once."""

    def __init__(self, secrets: Sequence[str] = ()) -> None:
        self.timeout = timeout()
        self._secrets = [secret for secret in secrets if secret]
        self._defeats: list[str] = []

    @abstractmethod
    def judge(self, error: Exception) -> Failure: ...

    def explain(self, error: Exception) -> str:
        return "timed out" if isinstance(error, TimeoutError) else reason(error)

    def call(self, request: Callable[[], Awaitable[T]], size: int | None = 0) -> T:
        """`request` may run more than once. `size` is the bytes it moves, or None if unbounded."""
        limit = None if size is None else self.timeout + size / _SLOWEST_LINK
        attempt = timeouts = 0
        while len(defeats := self._defeats) < _MOST_DEFEATS:
            started, attempt = time.monotonic(), attempt + 1
            try:
                result: T = sync(get_loop(), request, timeout=limit)
                self._defeats = []
                return result
            except Exception as error:
                failure, why = self.judge(error), self._hide(self.explain(error))
                # No chaining: the library's own error may quote a URL with its secrets.
                if failure is Failure.ANSWER:
                    self._defeats = []
                    raise OSError(_errno(error), why) from None
                if failure is not Failure.PASSING:
                    kind = ForbiddenError if failure is Failure.FORBIDDEN else UnreachableError
                    raise kind(why) from None
                timeouts += time.monotonic() - started >= self.timeout
                if attempt == _ATTEMPTS or timeouts == _MOST_TIMEOUTS:
                    self._defeats.append(why)
                    raise UnreachableError(why) from None
                time.sleep(_FIRST_PAUSE * 2**attempt * random.uniform(0.5, 1))
        raise UnreachableError(defeats[-1])

    def _hide(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return " ".join(text.split())


def _errno(error: Exception) -> int:
    kinds: dict[type, int] = {FileNotFoundError: errno.ENOENT, NotADirectoryError: errno.ENOTDIR}
    return kinds.get(type(error)) or getattr(error, "errno", None) or errno.EIO
