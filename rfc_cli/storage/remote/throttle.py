"""The pace of all requests to one server, which falls when the server says that it is busy."""

import threading
from time import monotonic, sleep

from rfc_cli.storage.remote.faults import Fault

# Seconds from the start of one request to the start of the next.
_LEAST_GAP = 0.01
_GAP_FOR_ONE_REFUSAL = 0.1  # some servers turn requests away at random, whatever the pace
_WIDEST_GAP = 0.5
_RECOVERY = 0.85


class Throttle:
    def __init__(self, budget: float) -> None:
        """`budget` is how many seconds we wait for a server that serves nothing."""
        self._budget = budget
        self._gap = 0.0
        self._next_turn = 0.0
        self._slowed_at = 0.0
        self._busy: tuple[float, Fault] | None = None
        """Since when the server has turned every request away, and its last word."""
        self._state = threading.Lock()
        self._queue = threading.Lock()

    def wait_turn(self) -> float:
        """Returns the time. Raises UnreachableError if the turn lies beyond the budget."""
        with self._queue:
            while True:
                with self._state:
                    now = monotonic()
                    if now >= self._next_turn:
                        self._next_turn = now + self._gap
                        return now
                    pause = self._next_turn - now
                    if self._busy and pause > _WIDEST_GAP and self._overdue(self._next_turn):
                        raise self._busy[1].as_error()
                sleep(pause)

    def served(self) -> None:
        with self._state:
            self._busy = None
            self._gap = self._gap * _RECOVERY if self._gap > _LEAST_GAP / 10 else 0

    def refused(self, fault: Fault, sent_at: float, waited: float) -> bool:
        """Slow down, and say whether to ask again. The request has waited so many seconds."""
        with self._state:
            now = monotonic()
            self._busy = (self._busy[0] if self._busy else now, fault)
            self._next_turn = max(self._next_turn, now + fault.retry_after)
            if self._overdue(now + fault.retry_after):
                self._gap = 0  # each request now gets one try, and those should not queue
                return False
            if sent_at >= self._slowed_at:  # earlier requests tell of the pace before
                widest = _WIDEST_GAP if waited else _GAP_FOR_ONE_REFUSAL
                self._gap = max(self._gap, _LEAST_GAP, min(2 * self._gap, widest))
                self._slowed_at = now
            return waited + fault.retry_after <= self._budget

    def _overdue(self, moment: float) -> bool:
        return self._busy is not None and moment > self._busy[0] + self._budget
