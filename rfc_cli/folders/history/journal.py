"""The log and the times of the checks in a parity folder, and what one run adds to them.

Nothing else depends on these two files. So a failure to read or write them stops no work.
"""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from rfc_cli import times
from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.entries import Record, path_of
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.history.checks import FILES, PARITY, Checks, Span, dump_checks, parse_checks
from rfc_cli.folders.history.run_log import (
    LARGEST_LOG,
    Events,
    Log,
    Run,
    dump_log,
    parse_log,
    without_names,
)
from rfc_cli.folders.parity.store import Store
from rfc_cli.format.names import CHECKS, RUN_LOG
from rfc_cli.observer import Observer
from rfc_cli.wording import name_bytes

_LARGEST_CHECKS = 16 << 20
_LONGEST_ERROR = 1000


def read_log(store: Store) -> Log:
    """Raises RfcError if it is out of reach."""
    if RUN_LOG not in store.sizes:
        return Log([], is_damaged=False)
    return parse_log(store.read(RUN_LOG, 0, min(store.sizes[RUN_LOG], 2 * LARGEST_LOG)))


class Journal:
    """Read when it is first needed, and written once, at the end of a run."""

    def __init__(self, store: Store, catalogue: Catalogue, observer: Observer) -> None:
        self._store, self._observer = store, observer
        # Format 2 has no runs, and each of its segments stands for one.
        numbered = [catalogue.runs] if catalogue.runs else catalogue.segments
        self._last_on_record = max([*numbered, *(one.run for one in catalogue.old)], default=0)
        self._unread: RfcError | None = None
        self._new_checks: Checks | None = None
        self._names_to_keep: Sequence[Record] | None = None
        self.time_ns = times.now_ns()
        self.events = Events()
        self.bytes_checked = 0

    @cached_property
    def log(self) -> Log:
        try:
            return read_log(self._store)
        except RfcError as error:
            self._unread = error
            return Log([], is_damaged=False)

    @cached_property
    def run(self) -> int:
        """The number that this run has."""
        return max([self._last_on_record, *(run.number for run in self.log.runs)]) + 1

    @property
    def checks(self) -> Checks:
        return self._new_checks or self._saved_checks

    @checks.setter
    def checks(self, checks: Checks) -> None:
        self._new_checks = checks

    def read_again(self) -> None:
        """For a run that has taken the lock only now. Raises RfcError."""
        listed = self._store.list_now()
        self._store.close()
        self._store.sizes |= {name: listed[name] for name in (RUN_LOG, CHECKS) if name in listed}
        for name in ("log", "run", "_saved_checks"):
            vars(self).pop(name, None)

    def forget_names_but(self, records: Sequence[Record]) -> None:
        """Leave no trace of any other path."""
        self._names_to_keep = records
        spans = {_next_key(span.start, records): span.time_ns for span in self.checks.spans}
        self.checks = self.checks._replace(
            spans=[Span(start, time_ns) for start, time_ns in sorted(spans.items())],
            amiss=[path for path in self.checks.amiss if look_up(records, path)],
            busy=(),
        )

    def write(self, command: str, error: str | None = None) -> None:
        """With the lock held. Raises RfcError."""
        run = Run(
            number=self.run,
            time_ns=self.time_ns,
            command=command,
            counts=self.events.counts,
            events=self.events.those_that_fit(),
            bytes_checked=self.bytes_checked,
            error=error and error[:_LONGEST_ERROR],
        )
        if self._unread:
            raise self._unread
        runs, records = [*self.log.runs, run], self._names_to_keep
        if records is not None:
            runs = without_names(runs, lambda path: _has_path(records, path))
        files = {RUN_LOG: [dump_log(runs)]}
        if self.checks != self._saved_checks:
            files[CHECKS] = [dump_checks(self.checks)]
        self._store.write(files)
        if self.log.is_damaged:
            path = self._store.place.path(RUN_LOG)
            self._observer.warn(f"{path} was damaged, so the log may lack some runs")

    def write_or_warn(self, command: str, error: str | None = None) -> None:
        try:
            self.write(command, error)
        except RfcError as failure:
            self._observer.warn(f"this run is not in the log: {failure.message}")

    @cached_property
    def _saved_checks(self) -> Checks:
        with suppress(RfcError):
            size = min(self._store.sizes.get(CHECKS, 0), _LARGEST_CHECKS)
            return parse_checks(self._store.read(CHECKS, 0, size), self.time_ns)
        return Checks()


def _next_key(key: bytes, records: Sequence[Record]) -> bytes:
    """One that parts the same things, and is the key of a recorded path."""
    if not key.startswith(FILES):
        return key
    at = bisect_left(records, key.removeprefix(FILES))
    return FILES + path_of(records[at]) if at < len(records) else PARITY


def _has_path(records: Sequence[Record], name: str) -> bool:
    path = name_bytes(name)
    return bool(look_up(records, path) or look_up(records, path + b"/"))
