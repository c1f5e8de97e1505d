"""What `ls` tells of a folder, protected or archived."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Listed:
    path: str
    """From the top of the folder."""
    kind: str
    """file, folder or link."""
    size: int
    mtime_ns: int
    mode: int
    target: str | None
    """That of a link."""


@dataclass(frozen=True)
class ListResult:
    name: str
    files: list[Listed]
    bytes_read: int
