"""Sharing the few files that an SFTP server may let us have open at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from rfc_cli.storage.place import UnreachableError

T = TypeVar("T")


class CannotOpenError(UnreachableError):
    """The protocol has one word for "out of handles" and for most other failures to open."""


class Handles:
    def __init__(self) -> None:
        self._most = 32
        self._in_use = 0
        self._changed = threading.Condition()
        self._entering = threading.Lock()

    def briefly(self, action: Callable[[], T]) -> T:
        """`action` opens one file and closes it. If it cannot, it gets another try by itself."""
        with suppress(CannotOpenError), self._one():
            return action()
        with self.alone():
            result = action()
            self._most = max(1, self._most // 2)
            return result

    @contextmanager
    def alone(self) -> Iterator[None]:
        """No brief use runs meanwhile."""
        with self._entering:
            with self._changed:
                self._changed.wait_for(lambda: not self._in_use)
            yield

    @contextmanager
    def _one(self) -> Iterator[None]:
        with self._entering, self._changed:
            self._changed.wait_for(lambda: self._in_use < self._most)
            self._in_use += 1
        try:
            yield
        finally:
            with self._changed:
                self._in_use -= 1
                self._changed.notify_all()
