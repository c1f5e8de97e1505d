"""Sources that stay open for long, while repairs and updates change them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Generic, Protocol, TypeVar

from rfc_cli.errors import RfcError

_REST = 5  # times as long as an opening took, with a read that then failed, before the next
_CLOSED = "it has been closed"
_MOVED = "If it was moved or replaced, mount or open it again. Looking for it now fails: {}"
R = TypeVar("R")


class Opened(Protocol):
    @property
    def bytes_read(self) -> int: ...

    def is_outdated(self) -> bool:
        """True only if the sources are known to have changed."""


T = TypeVar("T", bound=Opened)


@dataclass
class _Held(Generic[T]):
    """It is closed when the last of its users lets go. Being the current one counts as a use."""

    opened: T
    stack: ExitStack
    users: int = 1


class Reopening(Generic[T]):
    """Opens the sources when they are first needed, and anew after a read has failed."""

    def __init__(self, open_: Callable[[ExitStack], T]) -> None:
        self._open = open_
        self._held: _Held[T] | None = None
        self._opening, self._counting = threading.Lock(), threading.RLock()
        self._rests_until, self._is_closed = 0.0, False
        self._trouble: RfcError | None = None
        """Why the last try to open them anew has failed."""
        self._bytes_of_the_closed = 0

    @property
    def bytes_read(self) -> int:
        with self._counting:
            return self._bytes_of_the_closed + (self._held.opened.bytes_read if self._held else 0)

    @contextmanager
    def current(self) -> Iterator[T]:
        if self._held is None:
            with self._opening:
                if self._held is None:
                    self._open_anew()
        with self._counting:
            if (held := self._held) is None:
                raise RfcError(_CLOSED)
            held.users += 1
        try:
            yield held.opened
        finally:
            self._let_go(held)

    def attempt(self, read: Callable[[T], R]) -> R:
        """If it fails, it is tried once more on the sources as they are now."""
        with self.current() as first:
            try:
                return read(first)
            except RfcError as error:
                started = monotonic()
                if not self._renew(first):
                    if self._trouble:
                        error.hint = _MOVED.format(self._trouble.message)
                    raise
        with self.current() as second:
            try:
                return read(second)
            except RfcError:
                self._rest_after(started)  # it may have searched every shard
                raise

    def close(self) -> None:
        """It does not wait. What is in use, or is being opened, is closed afterwards."""
        self._is_closed = True
        self._replace_with(None)

    def _renew(self, failed: T) -> bool:
        """Returns whether there is now another. Where much is lost, not every read may ask."""
        with self._opening:
            if self._held and self._held.opened is not failed:
                return True
            started = monotonic()
            try:
                if started < self._rests_until and not failed.is_outdated():
                    return False
                self._open_anew()
                self._trouble = None
            except RfcError as error:
                self._trouble = error
            self._rest_after(started)
            return self._trouble is None

    def _rest_after(self, started: float) -> None:
        now = monotonic()
        self._rests_until = max(self._rests_until, now + _REST * (now - started))

    def _open_anew(self) -> None:
        if self._is_closed:
            raise RfcError(_CLOSED)
        with ExitStack() as stack:
            opened = self._open(stack)
            self._replace_with(_Held(opened, stack.pop_all()))
        if self._is_closed:  # meanwhile
            self._replace_with(None)

    def _replace_with(self, held: _Held[T] | None) -> None:
        with self._counting:
            before, self._held = self._held, held
        if before:
            self._let_go(before)

    def _let_go(self, held: _Held[T]) -> None:
        with self._counting:
            held.users -= 1
            if held.users:
                return
            self._bytes_of_the_closed += held.opened.bytes_read
        held.stack.close()
