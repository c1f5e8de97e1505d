"""The result of `log`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoggedEvent:
    path: str
    event: str
    """added, changed, emptied, moved, removed, excluded, patched, restored or replaced; or damaged,
    in doubt, beyond repair or skipped."""
    moved_from: str | None


@dataclass(frozen=True)
class LoggedRun:
    run: int
    time: str
    command: str
    added: int
    changed: int
    moved: int
    removed: int
    excluded: int
    """Of those removed."""
    repaired: int
    restored: int
    amiss: int
    """Files that it left damaged, in doubt or unread."""
    bytes_checked: int
    error: str | None
    """Why it stopped."""
    files: list[LoggedEvent]
    files_omitted: int
    """Those that the log had no room to list."""


@dataclass(frozen=True)
class LogResult:
    name: str
    paths: list[str]
    """Those whose story this is, if it is not the whole folder's."""
    runs: list[LoggedRun]
    """The newest first."""
