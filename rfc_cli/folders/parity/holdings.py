"""What a run of `protect` has in hand: the next catalogue, while it is being made."""

from collections import defaultdict
from dataclasses import dataclass, field

from rfc_cli.folders.catalogue.entries import Entry, Record, Retired, path_of, unpack
from rfc_cli.folders.parity.segment import Segment


@dataclass
class Holdings:
    """Every byte that a segment was given is in `records` or in `retired`."""

    run: int
    segments: dict[int, Segment]
    records: list[Record] = field(default_factory=list)
    """In order, with one name for each file. One with contents but no segment is waiting for it."""
    links: dict[bytes, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    """The other names of those files."""
    retired: list[Retired] = field(default_factory=list)
    previous: dict[bytes, Entry] = field(default_factory=dict)
    """What the waiting files that were edited held before."""
    skipped: dict[bytes, str] = field(default_factory=dict)
    """Why some files have no new parity."""

    def all_records(self) -> list[Record]:
        """Under all their names, in order."""
        if not self.links:
            return self.records
        records = list(self.records)
        for record in self.records:
            for link in self.links.get(path_of(record), ()):
                first = unpack(record)
                # A duplicate that has become a link keeps its own age.
                added_in = link.added_in if link.segment else first.added_in
                recorded_in = link.recorded_in or first.recorded_in
                records.append(link.with_contents_of(first).in_runs(added_in, recorded_in).pack())
        return sorted(records)
