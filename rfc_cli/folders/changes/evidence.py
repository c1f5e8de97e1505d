"""Gathering the facts that `judge` decides by."""

from contextlib import suppress
from typing import NamedTuple

from rfc_cli.folders.catalogue.entries import CHUNK, Entry
from rfc_cli.folders.changes.verdict import Evidence, Verdict, judge
from rfc_cli.folders.changes.witnesses import Witnesses
from rfc_cli.folders.files.found_file import FoundFile
from rfc_cli.folders.files.marks import Mark
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.contents import Contents, LostError
from rfc_cli.format.clocks import shift_between


class Finding(NamedTuple):
    """A file whose contents are not those of its record, and what was made of that."""

    entry: Entry
    """The recorded contents, under the path that the file has now."""
    seen: Entry
    """The file as it was when it was read."""
    verdict: Verdict
    wrong_chunks: list[int]
    """Complete only if it is damaged."""
    mark: Mark | None
    """That of a patch of ours that was left half done."""


class Examiner:
    """Sets files against records. It reads as little of each as will settle the matter."""

    def __init__(
        self, protected: ProtectedFolder, contents: Contents, witnesses: Witnesses
    ) -> None:
        self._protected, self._contents, self._witnesses = protected, contents, witnesses

    def examine(self, found: FoundFile, before: Entry, *, proven: bool) -> Finding:
        """`proven` says that the file is the recorded one, wherever it is now."""
        seen = found.seen
        elsewhere, same_size = seen.path != before.path, seen.size == before.size
        same_mtime = seen.mtime_ns == before.mtime_ns
        clock_moved = self._witnesses.confirm(shift_between(before.mtime_ns, seen.mtime_ns))
        same_date = same_mtime or clock_moved
        stranger = elsewhere and not proven

        marks = [] if stranger else self._protected.marks_for(before)
        mark = next((mark for mark in marks if mark.explains(found, before)), None)
        is_start = same_date and not stranger and self._is_start(found, before)
        needs_all = mark or is_start or found.read_errors or (same_size and same_date)
        wrong = found.wrong_chunks(before) if needs_all and not stranger else []
        read_error = bool(found.read_errors)
        evidence = Evidence(
            same_size=same_size,
            same_mtime=same_mtime,
            same_ctime=before.ctime_ns != 0 and found.ctime_now() == before.ctime_ns,
            clock_moved=clock_moved,
            is_start=is_start,
            read_error=read_error,
            readable_part_differs=not read_error
            or self._readable_part_differs(found, before, wrong),
            has_writer=seen.had_writer,
            had_writer=before.had_writer,
            known_damaged=before.path in self._protected.catalogue.damage,
            half_patched=mark is not None,
            at_other_path=elsewhere,
            proven_same_file=proven,
        )
        entry = seen.with_contents_of(before)
        if not proven and seen.path in self._protected.folder.walked.linked:
            # Its other names may be another file's, which a patch in place would overwrite.
            entry = entry._replace(inode=before.inode, birth_ns=before.birth_ns)
        if clock_moved and not mark:
            entry = entry._replace(mtime_ns=seen.mtime_ns)
        return Finding(entry, seen, judge(evidence), wrong, mark)

    def mostly_matches(self, found: FoundFile, before: Entry) -> bool:
        def recorded(number: int) -> bytes | None:
            with suppress(LostError):
                if found.hash(number) == before.hash(number):
                    return found.chunk(number)
                return self._contents.chunk(before, number)
            return None

        return found.seen.size == before.size and found.mostly_matches(recorded)

    def _is_start(self, found: FoundFile, before: Entry) -> bool:
        """If its last piece cannot be compared, it may be, and the recorded contents are kept."""
        whole, rest = divmod(found.seen.size, CHUNK)
        if found.seen.size >= before.size:
            return False
        if any(found.hash(number) != before.hash(number) for number in range(whole)):
            return False
        with suppress(LostError):
            return not rest or found.chunk(whole) == self._contents.chunk(before, whole)[:rest]
        return True

    def _readable_part_differs(self, found: FoundFile, before: Entry, wrong: list[int]) -> bool:
        if found.seen.size != before.size or not found.read_errors.issuperset(wrong):
            return True
        for number in wrong:
            with suppress(LostError):
                good, start = self._contents.chunk(before, number), number * CHUNK
                for offset, sector in found.sectors(number).items():
                    if sector is not None and not good.startswith(sector, offset - start):
                        return True
        return False
