"""The members of a folder's archive, found without reading their contents."""

from collections.abc import Iterator
from contextlib import suppress

from rfc_cli.archives.content.tar.chains import Chain, gaps_between, own_chains
from rfc_cli.archives.content.tar.headers import (
    BLOCK,
    DIRECTORY,
    END,
    HARD_LINK,
    SYMBOLIC_LINK,
    Member,
    NotTarError,
    has_our_form,
    is_header,
    padding,
    read_member,
)
from rfc_cli.archives.content.tar.index import MAGIC, BadIndexError, Index
from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.reading.random_access import RandomAccess
from rfc_cli.engine.view.file import RangeFile
from rfc_cli.engine.view.view import Kind, Node
from rfc_cli.errors import RfcError, UnrecoverableError, UsageError
from rfc_cli.selection import Selection
from rfc_cli.wording import name_text

_CHUNK = 1 << 20
_KINDS: dict[bytes, Kind] = {DIRECTORY: "folder", SYMBOLIC_LINK: "link"}


def inner_path(member: Member) -> bytes:
    """Without the top folder."""
    return member.name.partition(b"/")[2]


def as_node(member: Member) -> Node:
    """Its key is the offset of its contents. The hard links of a file have the same."""
    kind = _KINDS.get(member.kind, "file")
    return Node(
        path=inner_path(member),
        kind=kind,
        size=member.size,
        mtime_ns=member.mtime_ns,
        mode=member.mode,
        inode=1 + (member.start if member.offset < 0 else member.offset),
        target=member.target if kind == "link" else b"",
        key=b"%d" % member.offset,
    )


def not_a_tar(why: object) -> RfcError:
    return RfcError(f"cannot unpack the archive: {why}", "`-o -` gives the tar as it is.")


class Members:
    def __init__(self, archive: Archive) -> None:
        if archive.identity.content != "tar":
            raise UsageError(f"{archive.name} is a single file, and has no paths in it")
        self.gaps: list[tuple[int, int]] = []
        """Ranges of the tar that were passed over because a header is lost, with no index."""
        self._archive, self._size = archive, archive.summary.size
        self._file = RangeFile(RandomAccess(archive).read, self._size)

    def chosen(self, paths: Selection, *, with_parents: bool = False) -> list[Member]:
        """In the tar's order."""
        try:
            index = Index(self._read_at, self._size)
            found = list(index.members(paths.given if paths and "" not in paths.given else None))
            if paths and not paths.finds_all(map(inner_path, found)):  # in another Unicode form?
                found = list(index.members())
        except (BadIndexError, UnrecoverableError):
            found = self._hop()
        own = [paths.has(inner_path(member)) for member in found]
        if self.gaps and paths and not paths.finds_all(map(inner_path, found)):
            raise UnrecoverableError(
                f"cannot find all that was asked for: part of {self._archive.name} is lost"
            )
        paths.require_found(self._archive.name)
        above = {
            m.name[:at]
            for m, is_own in zip(found, own, strict=True)
            if is_own and paths
            for at in _slashes(m.name)
        }
        return [
            m
            for m, is_own in zip(found, own, strict=True)
            if is_own or (with_parents and m.kind == DIRECTORY and m.name in above)
        ]

    def with_their_own_kinds(self, found: list[Member]) -> list[Member]:
        """A hard link to a symbolic link becomes one itself."""
        wanted = {m.target for m in found if m.kind == HARD_LINK and not m.size}
        firsts = {m.name: m for m in found if m.name in wanted} if wanted else {}
        if elsewhere := [name_text(name.partition(b"/")[2]) for name in wanted - firsts.keys()]:
            with suppress(RfcError):
                firsts |= {m.name: m for m in self.chosen(Selection(elsewhere))}
        for position, member in enumerate(found):
            first = firsts.get(member.target) if member.kind == HARD_LINK else None
            if first and first.kind == SYMBOLIC_LINK:
                found[position] = first._replace(name=member.name)
        return found

    def contents(self, member: Member) -> Iterator[bytes]:
        """Raises UnrecoverableError where they are lost."""
        if member.offset < 0:
            raise UnrecoverableError("it is a hard link to a file that is lost")
        for at in range(0, member.size, _CHUNK):
            length = min(_CHUNK, member.size - at)
            if len(data := self._read_at(member.offset + at, length)) < length:
                raise not_a_tar("it ends inside a member")
            yield data

    def with_records(self, member: Member) -> Member:
        """The index leaves out owners and PAX records."""
        if member.records is not None:
            return member
        try:
            self._file.seek(member.start)
            header = read_member(self._read, member.start)
        except NotTarError as error:
            raise not_a_tar(error) from error
        if not header or header.name != member.name:
            raise not_a_tar("its index contradicts it")
        return member._replace(uid=header.uid, gid=header.gid, records=header.records)

    def _read(self, length: int) -> bytes:
        return self._file.read(length) or b""

    def _read_at(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._read(length)

    def _hop(self) -> list[Member]:
        """From header to header, and past those that are lost."""
        chains, at = list[Chain](), 0
        while at < self._size:
            members, stop, ended = self._chain(at)
            if not at and stop < self._size and ended == "no header":
                raise not_a_tar("it is not a valid tar")
            is_whole = not at and ended == "end"
            following = self._size if is_whole else self._next_header(stop + BLOCK)
            is_last = ended == "end" and following == self._size and self._is_last_end(stop)
            # After a gap we may be inside a stored tar. That shows when it ends too early, or when
            # another program wrote its headers.
            if not at or (members and (is_last or ended == "lost") and self._is_ours(members[0])):
                is_last = is_last or is_whole
                stop = self._size if is_last else stop
                chains.append(Chain(members, at, stop, is_proven=is_last or not at))
            at = following
        chains = own_chains(chains, self._archive.summary.name)
        self.gaps = gaps_between(chains, self._size)
        found = [member for chain in chains for member in chain.members]
        files = {m.name: m for m in found}
        for position, member in enumerate(found):
            if member.kind == HARD_LINK:
                first = files.get(member.target)
                found[position] = member._replace(
                    size=first.size if first else 1, offset=first.offset if first else -1
                )
        return found

    def _chain(self, at: int) -> tuple[list[Member], int, str]:
        """The members from here, where they stop, and why."""
        chain = []
        try:
            while self._file.seek(at) == at and (member := read_member(self._read, at)):
                chain.append(member)
                at = member.offset + member.size + padding(member.size)
        except UnrecoverableError:
            return chain, at, "lost"
        except NotTarError:
            return chain, at, "no header"
        return chain, at, "end"

    def _is_ours(self, member: Member) -> bool:
        return has_our_form(self._read_at(member.offset - BLOCK, BLOCK))

    def _is_last_end(self, at: int) -> bool:
        with suppress(UnrecoverableError):
            return self._read_at(at + len(END), len(MAGIC)) in (b"", MAGIC)
        return True

    def _next_header(self, at: int) -> int:
        """Never one whose PAX records may have been lost, since its name could be cut short."""
        block_size, readable = self._archive.identity.block_size, 0
        while at < self._size:
            try:
                block = self._read_at(at, BLOCK)
            except UnrecoverableError:
                at, readable = at + max(BLOCK, (-at % block_size) // BLOCK * BLOCK), 0
                continue
            if is_header(block) and (
                block[156:157] == b"x"
                or (readable > 1 and block[99] == 0 and b"?" not in block[:100])
            ):
                return at
            at, readable = at + BLOCK, readable + 1
        return self._size


def _slashes(name: bytes) -> Iterator[int]:
    return (at for at, byte in enumerate(name) if byte == ord("/"))
