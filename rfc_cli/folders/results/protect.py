"""The result of `protect` for a protected folder."""

from dataclasses import dataclass

from rfc_cli.skipping import Skipped
from rfc_cli.wording import amount, count

_NAMED = 10


@dataclass(frozen=True)
class Strength:
    """What a protected folder withstands now."""

    files: int
    """Those with contents. Hard links count once each."""
    size: int
    redundancy: float
    """That of its weakest segment."""
    segments: int
    retired_bytes: int
    """Contents of removed and edited files, which linger in the parity folder."""
    any_file: int
    """Any one file of up to this size can be lost."""
    any_subfolder: int | None
    """The same for a subfolder. None if changes or damage have left that unproven."""
    too_large: list[str]
    """Files that would not come back if lost whole. Rot in them is mended."""
    any_addition: int | None
    """As `any_subfolder`, for all that one run added."""

    def sentences(self) -> list[str]:
        if not self.files:
            return []
        but = f" of up to {amount(self.any_file)}" if self.any_file < self.size else ""
        lines = [f"It withstands scattered rot, and the loss of any one file{but}."]
        if self.any_subfolder and self.any_subfolder == self.any_addition:
            limit = amount(self.any_subfolder)
            lines.append(f"Any one subfolder or run's additions of up to {limit} may be lost too.")
        elif self.any_subfolder:
            lines.append(
                f"Any one subfolder of up to {amount(self.any_subfolder)} may be lost too."
            )
        if self.too_large:
            names = ", ".join(self.too_large[:_NAMED])
            if len(self.too_large) > _NAMED:
                names += f" and {count(len(self.too_large) - _NAMED, 'other')}"
            lines.append(f"Too large to come back if lost whole: {names}")
        return lines


@dataclass(frozen=True)
class PlannedStep:
    """Something that is done to the parity."""

    action: str
    """add, rewrite, retire or erase."""
    size: int
    """Of the files that it is about."""
    reason: str


@dataclass(frozen=True)
class OldVersionsHeld:
    files: int
    size: int
    """Of their bytes in the parity folder."""
    oldest: str | None
    """When that one was let go."""
    keep_days: float


@dataclass(frozen=True)
class FolderProtectResult:
    name: str
    parity: str
    added: int
    changed: int
    moved: int
    removed: int
    """These four count files and links."""
    excluded: int
    """Of those removed, the ones that a new pattern leaves out."""
    bytes_read: int
    bytes_written: int
    dry_run: bool
    strength: Strength
    """After a dry run, as it was before."""
    skipped: list[Skipped]
    plan: list[PlannedStep]
    known_damage: list[str]
    exposed: int
    """These two are as in FolderStatus."""
    left_out: list[Skipped]
    """What was not excluded, and yet is never protected, such as a socket."""
    run: int | None
    """Its number in the log, or None if it wrote nothing."""
    old_versions: OldVersionsHeld
    not_kept: list[Skipped]
    """Files whose old versions could not be kept, or were dropped early."""
