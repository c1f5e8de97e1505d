"""The result of `status` and `report` for a protected folder."""

from dataclasses import dataclass

from rfc_cli.folders.results.log import LoggedRun
from rfc_cli.folders.results.protect import OldVersionsHeld, Strength


@dataclass(frozen=True)
class PathStatus:
    """The word on one path that was asked about."""

    path: str
    state: str
    """damaged, unreadable, missing, changed, added, exposed, too large, protected, excluded or let
    go. A subfolder has the first of these that any file in it has."""
    protected: bool
    sentence: str
    old_versions: int


@dataclass(frozen=True)
class CheckedShare:
    size: int
    time: str | None
    """When these files were last read and checked, or None if they never were."""


@dataclass(frozen=True)
class FolderStatus:
    name: str
    parity: str
    added: list[str]
    changed: list[str]
    """By size or mtime. `protect` may find that only the mtime is new."""
    moved: list[str]
    """By their new paths."""
    removed: list[str]
    other: list[str]
    """New modes and owners, and folders that came or went."""
    parity_missing: list[str]
    margin_used: float
    """Edited and removed files count as lost until `protect` runs. This is the share of the parity
    that they take in the worst stripe. Near 1, rot there can no longer be mended."""
    up_to_date: bool
    known_damage: list[str]
    """Files that a run has found beyond repair, and that have not been mended since."""
    exposed: int
    """How many sound files would no longer come back, for all that is lost around them."""
    unreadable: list[str]
    """Folders that cannot be looked into, or whose disks are not mounted."""
    damaged: list[str]
    """Files that a run has found damaged or in doubt, and has left as they are."""
    last_protected: str | None
    oldest_check: str | None
    """All was read and checked then or later. None if some of it is not known to have been."""
    old_versions: OldVersionsHeld
    paths: list[PathStatus]
    advice: list[str]
    """The next steps."""
    parity_damaged: list[str]
    """Files of the parity that a scrub has found damaged, and that have not been rebuilt since."""


@dataclass(frozen=True)
class FolderReport(FolderStatus):
    parity_bytes: int
    exclude: list[str]
    strength: Strength
    time: str
    checks: list[CheckedShare]
    """The oldest first."""
    runs: list[LoggedRun]
    """The last 60, the newest first, without their files."""
