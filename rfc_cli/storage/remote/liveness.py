"""Telling a dead server from a bad object, by asking the server for something else."""

import threading
from collections.abc import Callable
from time import monotonic, sleep

from rfc_cli.storage.background import start_threads
from rfc_cli.storage.remote.faults import Fault

_FIRST_CONTACT = 1.5  # seconds of patience with a server that has never answered
_BETWEEN_PINGS = 0.5


class Liveness:
    def __init__(self, ping: Callable[[], bool], patience: float) -> None:
        """A server that has answered before gets `patience` seconds to come back."""
        self._ping = ping
        self._patience = patience
        self._heard_at = 0.0
        self._next_ping = 0.0
        self._given_up: Fault | None = None
        self._pinging = threading.Lock()

    def heard(self) -> None:
        self._heard_at, self._given_up = monotonic(), None

    def refuse_if_dead(self) -> None:
        """Fail at once for a server that was given up, unless it turns out to be back."""
        if self._given_up and monotonic() >= self._next_ping:
            self._next_ping = monotonic() + self._patience + _BETWEEN_PINGS
            for thread in start_threads(self._ping_once, 1):
                thread.join(_BETWEEN_PINGS)
        if fault := self._given_up:
            raise fault.as_error()

    def wait_for_answer(self, fault: Fault) -> None:
        """After a failure: return once the server answers anything, or else give it up."""
        asked = monotonic()
        with self._pinging:
            deadline = asked + (self._patience if self._heard_at else _FIRST_CONTACT)
            while self._heard_at < asked and not self._given_up:
                self._ping_once()
                if self._heard_at < asked and monotonic() >= deadline:
                    self._given_up = fault
                elif self._heard_at < asked:
                    sleep(_BETWEEN_PINGS)
        if self._given_up:
            raise fault.as_error()

    def _ping_once(self) -> None:
        if self._ping():
            self.heard()
        self._next_ping = monotonic() + _BETWEEN_PINGS
