"""The order in which files go into a new segment, and the parity which that order needs."""

from array import array
from collections.abc import Collection
from typing import NamedTuple

from rfc_cli.folders.parity.groups import Group, Groups, survives
from rfc_cli.folders.parity.segment import Segment, design_segment


class Layout(NamedTuple):
    """A segment that is yet to be written."""

    segment: Segment
    order: "array[int]"
    """The positions of its members among the records."""
    in_path_order: bool


def lay_out(groups: Groups, sources: Collection[int], redundancy: float) -> Layout | None:
    """For all the contents that lie in these segments, or None if there are none.

    Path order keeps each subfolder together. It scatters what one run added over many subfolders,
    which is nearly always harmless. A run that would cost more parity so goes to the end, and so
    do the files that are likely to change.
    """
    pairs = enumerate(zip(groups.sizes, groups.segments, strict=True))
    order = array("I", (at for at, (size, number) in pairs if size and number in sources))
    if not order:
        return None
    offsets, busy = _offsets(groups, order), groups.likely_to_change(order)
    plain, needed = _designs(groups, busy, order, offsets, redundancy)
    if needed.m > plain.m:
        apart, moved = array("I"), set[int]()
        for group in (*groups.runs, busy):
            members = [position for position in group if offsets[position] >= 0]
            if not survives(plain, groups.ranges(members, offsets)):
                apart.extend(position for position in members if position not in moved)
                moved.update(members)
        other = array("I", (position for position in order if position not in moved)) + apart
        cheaper = _designs(groups, busy, other, _offsets(groups, other), redundancy)[1]
        if cheaper.stored < needed.stored:
            return Layout(cheaper, other, in_path_order=False)
    return Layout(needed, order, in_path_order=True)


def _offsets(groups: Groups, order: "array[int]") -> "array[int]":
    """Where each record would lie, or -1 if it is no member."""
    offsets, offset = array("q", [-1]) * len(groups.sizes), 0
    for position in order:
        offsets[position] = offset
        offset += groups.sizes[position]
    return offsets


def _designs(
    groups: Groups, busy: Group, order: "array[int]", offsets: "array[int]", redundancy: float
) -> tuple[Segment, Segment]:
    """The segment that would do if each group lay together, and the one that is really needed.

    The `busy` files, which are likely to change, count as one more group.
    """
    sizes = array("Q", map(groups.sizes.__getitem__, order))
    largest, scattered = max(filter(groups.limit.__ge__, sizes), default=0), []
    for group in (*groups, busy):
        ranges = groups.ranges((at for at in group if offsets[at] >= 0), offsets)
        largest = max(largest, sum(stop - start for start, stop in ranges))
        if len(ranges) > 1:
            scattered.append(ranges)
    plain = design_segment(sum(sizes), largest, redundancy)
    if all(survives(plain, ranges) for ranges in scattered):
        return plain, plain
    return plain, design_segment(sum(sizes), largest, redundancy, scattered)
