"""What must come back if it is lost whole: each small file, each small subfolder, and all that
one run added, if that is little."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, compress, count, groupby
from operator import add

from rfc_cli.folders.catalogue.entries import FILE, FOLDER, Field, Record, column, kind_of, path_of
from rfc_cli.folders.catalogue.searching import positions_under
from rfc_cli.folders.parity.columns import Range, bands_of, gaps_of, joined, survives_all
from rfc_cli.folders.parity.policy import ONE_FILE
from rfc_cli.folders.parity.segment import Segment

Group = Sequence[int]
"""The positions of some records."""


class Groups:
    """The small groups among some records. The arrays have an item for each record."""

    def __init__(self, records: list[Record], redundancy: float) -> None:
        self._records = records
        self.sizes, self.segments = column(records, Field.SIZE), column(records, Field.SEGMENT)
        self.offsets, added_in = column(records, Field.OFFSET), column(records, Field.ADDED_IN)
        folders, runs = list[bytes](), defaultdict[int, "array[int]"](lambda: array("I"))
        for position in compress(count(), map(FILE.__ne__, column(records, Field.KIND))):
            self.sizes[position] = 0
            if kind_of(records[position]) == FOLDER:
                folders.append(path_of(records[position]))
        for run, positions in groupby(compress(count(), self.sizes), added_in.__getitem__):
            runs[run].extend(positions)
        self.total = sum(self.sizes)
        self.limit = int(ONE_FILE * redundancy * self.total)
        """The size up to which a file or group counts as small."""
        self.subfolders = list(self._small_subfolders(records, folders))
        self.runs = [run for run in runs.values() if self._size_of(run) <= self.limit]

    def __iter__(self) -> Iterator[Group]:
        yield from self.subfolders
        yield from self.runs

    def by_segment(self, group: Group) -> Counter[int]:
        """Its bytes in each."""
        shares = Counter[int]()
        for number, sizes in self._sizes_by_segment(group):
            shares[number] += sum(sizes)
        return shares

    def largest_files(self) -> Counter[int]:
        """By segment: the size of the largest of its small files."""
        largest = Counter[int]()
        for number, sizes in self._sizes_by_segment(range(len(self.sizes))):
            size = max(filter(self.limit.__ge__, sizes), default=0)
            if size > largest[number]:
                largest[number] = size
        return largest

    def likely_to_change(self, members: Group) -> Group:
        """The files of a new segment that may well be edited or deleted between two runs.

        That is all of a small one, and otherwise those that were edited last, up to the limit.
        Its parity is sized for them, or their old versions could not be rebuilt and kept. This is
        no promise, so no segment is ever rewritten for it.
        """
        if self._size_of(members) <= self.limit:
            return members
        added_in = column(self._records, Field.ADDED_IN)
        recorded_in = column(self._records, Field.RECORDED_IN)
        edited = [at for at in members if recorded_in[at] > added_in[at]]
        chosen, room = [], self.limit
        for at in sorted(edited, key=recorded_in.__getitem__, reverse=True):
            if self.sizes[at] <= room:
                chosen.append(at)
                room -= self.sizes[at]
        return sorted(chosen)

    def ranges(self, positions: Iterable[int], offsets: Sequence[int]) -> list[Range]:
        files = list(filter(self.sizes.__getitem__, positions))
        starts, sizes = [*map(offsets.__getitem__, files)], [*map(self.sizes.__getitem__, files)]
        stops = [*map(add, starts, sizes)]
        if files and starts[1:] == stops[:-1]:  # as they nearly always do, they lie end to end
            return [Range(starts[0], stops[-1])]
        return joined(map(Range, starts, stops))

    def too_scattered_in(self, segments: Mapping[int, Segment]) -> set[int]:
        """The segments in which moves or merges have left a group lying so that it is fatal."""
        weak = set[int]()
        for group in self:
            for number in (segments.keys() & set(map(self.segments.__getitem__, group))) - weak:
                own = (position for position in group if self.segments[position] == number)
                if not survives(segments[number], self.ranges(own, self.offsets)):
                    weak.add(number)
        return weak

    def _sizes_by_segment(self, group: Group) -> Iterator[tuple[int, Iterator[int]]]:
        """Those of each run of its files that lie in one segment."""
        files = filter(self.sizes.__getitem__, group)
        for number, positions in groupby(files, self.segments.__getitem__):
            yield number, map(self.sizes.__getitem__, positions)

    def _size_of(self, group: Group) -> int:
        return sum(map(self.sizes.__getitem__, group))

    def _small_subfolders(self, records: Sequence[Record], folders: list[bytes]) -> Iterator[Group]:
        """Only the outermost, since what is in one is lost with it."""
        before, done = array("Q", accumulate(self.sizes, initial=0)), 0
        for folder in folders:
            inside = positions_under(records, folder)
            if inside.start >= done and before[inside.stop] - before[inside.start] <= self.limit:
                done = inside.stop
                yield inside


def survives(segment: Segment, ranges: list[Range]) -> bool:
    """Whether these ranges, which are in order, may all be lost at once."""
    if not ranges or ranges[-1].stop - ranges[0].start <= segment.outlives:
        return True
    bands = bands_of(gaps_of(ranges, segment.slice_size))
    return survives_all(segment.description.graph, (band.shards for band in bands))
