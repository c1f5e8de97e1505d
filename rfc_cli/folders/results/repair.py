"""The result of `repair` for a protected folder."""

from dataclasses import dataclass

from rfc_cli.skipping import Skipped


@dataclass(frozen=True)
class PathAction:
    path: str
    action: str
    """patched, restored or reverted; or left, or failed."""
    replaced_bytes: str | None = None
    """The file that keeps what was overwritten."""
    doubt: str | None = None
    """Why the damage may have been an edit."""

    def sentence(self) -> str:
        """All but the verb."""
        kept = f", and kept the old bytes in {self.replaced_bytes}" if self.replaced_bytes else ""
        doubt = f". That may undo an edit: {self.doubt}" if self.doubt else ""
        return self.path + kept + doubt


@dataclass(frozen=True)
class FolderRepairResult:
    name: str
    files: list[PathAction]
    parity_rebuilt: list[str]
    missing: int
    """Files that are missing, and were left so because they were not asked for."""
    bytes_read: int
    dry_run: bool
    moved: dict[str, str]
    """Where files are now that were asked for under their old paths."""
    let_go: int
    """Files that were asked for, and that only `restore` can still bring back."""
    not_kept: list[Skipped]
    """Old versions that were damaged beyond repair, and have been dropped."""
