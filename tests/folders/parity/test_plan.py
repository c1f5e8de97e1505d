"""Years of change, planned on sizes alone, against the promises on storage and work."""

import itertools
import random

import pytest

from rfc_cli.folders.catalogue.entries import FILE, FOLDER, Entry, Retired, unpack
from rfc_cli.folders.parity.extents import range_of
from rfc_cli.folders.parity.groups import survives
from rfc_cli.folders.parity.plan import Terms, make_plan
from rfc_cli.folders.parity.policy import Why
from rfc_cli.folders.parity.segment import design_segment

MB = 10**6
LOCAL_REPAIR = 43  # blocks read for each that is retired
BLANK = Entry(b"", FILE, False, *[0] * 12, b"")


class Model:
    """Carries out plans as a run of `protect` would, and counts what that would read."""

    def __init__(self, files):
        self.segments, self.records, self.retired, self.read = {}, {}, [], 0
        self.numbers, self.runs = itertools.count(1), 0
        self.protect(files)
        self.read = 0

    def plan(self, **terms):
        records = [self.records[path] for path in sorted(self.records)]
        return records, make_plan(self.segments, records, self.retired, Terms(0.1, **terms))

    def add(self, files):
        self.runs += 1
        for path, size in files.items():
            folder = path[: path.rindex(b"/") + 1]
            self.records[folder] = BLANK._replace(path=folder, kind=FOLDER).pack()
            self.records[path] = BLANK._replace(path=path, size=size, added_in=self.runs).pack()

    def protect(self, files):
        self.add(files)
        records, plan = self.plan()
        self.segments = {n: s for n, s in self.segments.items() if n not in plan.rewrite}
        self.retired = [
            one._replace(kept_in="kept")
            for one in self.retired
            if one.entry.segment in self.segments
        ]
        self.read += LOCAL_REPAIR * sum(plan.retire.values())
        if plan.layout:
            number, offset = next(self.numbers), 0
            for entry in (unpack(records[position]) for position in plan.layout.order):
                self.records[entry.path] = entry.placed_at(number, offset, b"").pack()
                offset += entry.size
            self.segments[number], self.read = plan.layout.segment, self.read + offset
        dead = sum(one.entry.size for one in self.retired)
        total = sum(segment.used for segment in self.segments.values()) - dead
        assert sum(s.stored for s in self.segments.values()) + dead <= 0.14 * total + MB
        after = self.plan()[1]
        assert not after and after.any_group >= 0.0199 * total

    def edit(self, path):
        """Returns the record that it had."""
        self.retired.append(Retired(old := unpack(self.records[path]), self.runs))
        self.records[path] = old.placed_at(0, 0, b"").in_runs(old.added_in, self.runs + 1).pack()
        return old

    def remove(self, draw):
        path = draw.choice([path for path in self.records if not path.endswith(b"/")])
        self.retired.append(Retired(entry := unpack(self.records.pop(path)), self.runs))
        return entry.size


SIZES = {
    "photos": lambda draw: draw.randrange(2 * MB, 8 * MB),
    "mixed": lambda draw: int(draw.lognormvariate(13, 1.6)) + 1,
    "films": lambda draw: draw.randrange(1000 * MB, 9000 * MB),
}
PLACES = {
    "a subfolder a month": lambda draw, night: b"new-%03d" % (night // 30),
    "a subfolder every four nights": lambda draw, night: b"new-%03d" % (night // 4),
    "anywhere": lambda draw, night: b"%03d" % draw.randrange(100),
}


def first_files(draw, kind):
    return {b"%03d/%d" % (number // 10, number): SIZES[kind](draw) for number in range(1000)}


@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("each", [1, 10])
@pytest.mark.slow
def test_additions_read_at_most_ten_times_their_size(kind, place, each):
    draw, added = random.Random(0), 0
    model = Model(first_files(draw, kind))
    for night in range(500 if each == 1 else 200):
        paths = (b"%s/%d-%d" % (PLACES[place](draw, night), night, n) for n in range(each))
        model.protect(new := {path: SIZES[kind](draw) for path in paths})
        added += sum(new.values())
    assert added <= model.read <= 10 * added, model.read / added


@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.slow
def test_removals_read_at_most_a_hundred_times_theirs_among_additions(kind, place):
    draw, added, removed = random.Random(0), 0, 0
    model = Model(first_files(draw, kind))
    for night in range(400):
        removed += model.remove(draw)
        model.protect({})
        paths = (b"%s/%d-%d" % (PLACES[place](draw, night), night, n) for n in range(2))
        model.protect(new := {path: SIZES[kind](draw) for path in [*paths][: draw.randrange(3)]})
        added += sum(new.values())
    assert model.read <= 100 * removed + 10 * added, model.read / removed


@pytest.mark.parametrize(("documents", "size"), [(2, MB // 10), (30, MB // 10), (300, MB)])
@pytest.mark.parametrize("photos_a_night", [[0], [0, 0, 3, 40]])
@pytest.mark.slow
def test_a_day_s_edits_can_be_rebuilt_and_read_at_most_a_hundred_times_their_size(
    documents, size, photos_a_night
):
    draw, added, edited = random.Random(0), 0, 0
    paths = [b"%03d/document-%d" % (draw.randrange(100), number) for number in range(documents)]
    sizes = {path: draw.randrange(size // 4, size) for path in paths}
    model = Model(first_files(draw, "photos") | sizes)
    for night in range(150):
        olds = [model.edit(path) for path in draw.sample(paths, draw.randint(1, min(documents, 8)))]
        for number in {old.segment for old in olds}:
            lost = sorted(range_of(old.placement) for old in olds if old.segment == number)
            assert survives(model.segments[number], lost), night
        photos = (b"new/%d-%d" % (night, n) for n in range(draw.choice(photos_a_night)))
        model.protect(new := {path: SIZES["photos"](draw) for path in photos})
        added, edited = added + sum(new.values()), edited + sum(old.size for old in olds)
    assert model.read <= 100 * edited + 10 * added


@pytest.mark.parametrize("every", [5, 10, 50, 100])
def test_edits_at_even_steps_do_not_swell_a_rewrite(every):
    files = {b"%03d/%d" % (number // 10, number): MB for number in range(1000, 5000)}
    model = Model(files)
    for path in list(files)[::every]:
        model.edit(path)
    segment = model.plan(due={1: Why.ASKED})[1].layout.segment
    assert segment.used == 4000 * MB
    assert segment.stored <= 0.11 * segment.used


def test_a_rewrite_that_has_no_room_or_is_stuck_is_left_undone_and_the_rest_is_planned():
    draw = random.Random(0)
    model = Model(first_files(draw, "photos"))
    removed = sum(model.remove(draw) for _ in range(25))
    model.add({b"new/file": MB})
    plan = model.plan()[1]
    assert (plan.rewrite, plan.retire, plan.new) == ({1: Why.DEAD}, {}, MB)
    needed = plan.layout.segment.stored
    plan = model.plan(room=needed - 1)[1]
    assert (plan.rewrite, plan.left_undone, plan.room_needed) == ({}, {1: Why.DEAD}, needed)
    assert (plan.layout.segment.used, plan.retire) == (MB, {1: removed})
    plan = model.plan(stuck=frozenset([1]), due={1: Why.ASKED})[1]
    assert (plan.rewrite, plan.left_undone, plan.room_needed) == ({}, {1: Why.ASKED}, 0)


@pytest.mark.parametrize("redundancy", [0.01, 0.05, 0.1, 0.3, 1])
@pytest.mark.parametrize("size", [1, 5000, 3 * MB, 50 * MB, 2000 * MB, 20 * MB * MB])
def test_a_first_run_is_about_the_size_asked_for_and_outlives_a_subfolder(size, redundancy):
    segment = design_segment(size, 0, redundancy)
    assert segment.size >= size and segment.outlives >= 0.7 * redundancy * size
    assert redundancy * size <= segment.stored <= 1.1 * redundancy * size + MB / 2
