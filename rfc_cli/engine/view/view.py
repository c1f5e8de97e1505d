"""What `ls`, `cat`, `open` and a mount may ask of an archive or a protected folder."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from rfc_cli.errors import UnrecoverableError, UsageError
from rfc_cli.observer import Observer
from rfc_cli.results import CatResult, Listed, ListResult
from rfc_cli.selection import Selection
from rfc_cli.states import Reason
from rfc_cli.storage.output import Sink
from rfc_cli.wording import name_bytes, name_text

Kind = Literal["file", "folder", "link"]


class Node(NamedTuple):
    """A file, folder or link, as it was stored."""

    path: bytes
    """From the top, with no slash at either end. That of the top is empty."""
    kind: Kind
    size: int
    """0 unless it is a file."""
    mtime_ns: int
    mode: int
    inode: int
    """The same for all the names of one file, and for nothing else. It is never 0."""
    target: bytes = b""
    """That of a link."""
    owner: tuple[int, int] | None = None
    """The user and the group, if they are known."""
    key: bytes = b""
    """By this its view finds its contents."""


class View(ABC):
    """The files as they were when it was opened. It takes no lock, and checks every byte.

    If the sources change afterwards, a read gives the same bytes as before, or else it fails.
    """

    name: str
    has_gaps = False
    """A listing has met a part whose names are lost."""

    @property
    @abstractmethod
    def bytes_read(self) -> int: ...

    @abstractmethod
    def nodes(self, chosen: Selection) -> Iterator[Node]:
        """Those under the chosen paths, in order. Raises RfcError if a path names nothing."""

    @abstractmethod
    def all_nodes(self, chosen: Selection) -> Iterator[Node]:
        """As `nodes`, with whatever else a mount is to show."""

    @abstractmethod
    def file_at(self, path: str) -> Node:
        """Raises RfcError unless the path, as a user typed it, names one file."""

    @abstractmethod
    def read(self, file: Node, offset: int, length: int) -> bytes:
        """All of the range that lies inside the file, or an RfcError. Any thread may call it."""

    @abstractmethod
    def send(self, file: Node, offset: int, end: int, sink: Sink) -> None:
        """As `read`, for one long range that is wanted once. It tells of its progress."""

    def reasons(self) -> list[Reason]:
        """Why some sources could not be read. Each is also given as a warning."""
        return []

    @abstractmethod
    def start_afresh(self) -> None:
        """In the child of a fork, which has none of the threads that were reading ahead."""

    @abstractmethod
    def close(self) -> None: ...


def listed(node: Node) -> Listed:
    target = name_text(node.target) if node.kind == "link" else None
    return Listed(name_text(node.path), node.kind, node.size, node.mtime_ns, node.mode, target)


def the_file(path: str, chosen: Sequence[Node]) -> Node:
    """The one file that a path means, among all that it has chosen.

    Of names that differ only in their Unicode form, the one that was typed is meant.
    """
    meant = [node for node in chosen if node.path == name_bytes(path)] or chosen
    if len(meant) != 1 or meant[0].kind != "file":
        raise UsageError(f"{path} is not a file", "`rfc decode --path` takes folders and links.")
    return meant[0]


def list_view(view: View, chosen: Selection) -> ListResult:
    files = [listed(node) for node in view.nodes(chosen) if node.path]
    if view.has_gaps:
        raise UnrecoverableError(
            f"cannot list all of {view.name}: its index and some headers are lost",
            "`rfc decode --salvage` restores every file that is whole.",
            facts={"files": [*map(vars, files)]},
        )
    return ListResult(view.name, files, view.bytes_read)


def cat_file(
    view: View, file: Node, sink: Sink, offset: int, length: int | None, observer: Observer
) -> CatResult:
    end = max(offset, file.size if length is None else min(file.size, offset + length))
    if offset > file.size:
        name = name_text(file.path)
        observer.warn(f"the offset is past the end of {name}, which has {file.size:,} bytes")
    observer.start("reading", end - offset)
    view.send(file, offset, end, sink)
    return CatResult(offset, end - offset, view.bytes_read, view.reasons())
