"""The table that tells rot from an edit, row by row."""

import itertools
from dataclasses import fields

import pytest

from rfc_cli.folders.changes.verdict import Doubt, Evidence, State, judge
from rfc_cli.folders.changes.witnesses import Witnesses
from rfc_cli.format.clocks import Shift, shift_between

UNTOUCHED = "same_size same_mtime same_ctime"
ROWS = {
    "a program has it open": (f"{UNTOUCHED} has_writer", "changed", None, False),
    "one had when it was hashed": (f"{UNTOUCHED} had_writer", "changed", None, False),
    "a writer comes before our patch": ("half_patched has_writer", "changed", None, False),
    "a read error under a writer": ("read_error has_writer", "damaged", Doubt.IN_USE, False),
    "a writer comes to known damage": (
        f"{UNTOUCHED} known_damaged has_writer",
        "damaged",
        Doubt.IN_USE,
        False,
    ),
    "a look-alike elsewhere": (f"{UNTOUCHED} at_other_path", "added", None, False),
    "an unreadable stranger": ("read_error at_other_path", "added", None, False),
    "the same file elsewhere": (
        "same_size same_mtime at_other_path proven_same_file",
        "damaged",
        Doubt.CTIME,
        True,
    ),
    "moved and edited": ("same_size at_other_path proven_same_file", "changed", None, False),
    "a read error": ("same_size read_error -readable_part_differs", "damaged", None, True),
    "a read error in an edit": ("same_size read_error", "damaged", Doubt.ALSO_EDITED, False),
    "nothing has touched it": (UNTOUCHED, "damaged", None, True),
    "only the ctime has moved": ("same_size same_mtime", "damaged", Doubt.CTIME, True),
    "emptied or cut short": ("same_mtime is_start", "damaged", Doubt.CUT_SHORT, True),
    "cut short by a program": ("is_start", "changed", None, False),
    "the clock has moved": ("same_size clock_moved", "damaged", Doubt.CLOCK, True),
    "another size under a moved clock": ("clock_moved", "changed", None, False),
    "our patch was not finished": ("half_patched", "damaged", None, True),
    "another size under the same date": ("same_mtime same_ctime", "changed", None, False),
    "another date at the same size": ("same_size", "changed", None, False),
    "known damage that was then edited": ("same_size known_damaged", "changed", None, False),
}


@pytest.mark.parametrize("row", ROWS)
def test_each_row_gives_its_state(row):
    facts, state, doubt, may_patch = ROWS[row]
    verdict = judge(Evidence(**{fact.lstrip("-"): fact[0] != "-" for fact in facts.split()}))
    assert (verdict.state, verdict.doubt, verdict.may_patch) == (state, doubt, may_patch)


def test_whatever_else_is_known_no_file_in_use_and_no_stranger_is_patched():
    names = [field.name for field in fields(Evidence)]
    for values in itertools.product([False, True], repeat=len(names)):
        file = Evidence(**dict(zip(names, values, strict=True)))
        verdict = judge(file)
        if file.has_writer or (file.at_other_path and not file.proven_same_file):
            assert not verdict.may_patch, file
        if verdict == (State.DAMAGED, None):
            assert file.same_ctime or file.half_patched or not file.readable_part_differs, file


THEN, SECOND, HOUR = 1_600_000_001_234_567_891, 10**9, 3600 * 10**9


@pytest.mark.parametrize(
    ("found", "shift"),
    [
        (THEN, None),
        (THEN + 5000, None),
        (THEN + SECOND, None),
        (THEN + HOUR + SECOND, None),
        (THEN + 48 * HOUR, None),
        (THEN // 100 * 100, Shift(0, True)),
        (1_600_000_002 * SECOND, Shift(0, True)),
        (THEN - HOUR, Shift(-4, False)),
        (THEN + 23 * HOUR // 4, Shift(23, False)),
        (1_600_000_000 * SECOND + HOUR, Shift(4, True)),
    ],
)
def test_only_rounding_and_whole_quarter_hours_are_shifts(found, shift):
    assert shift_between(THEN, found) == shift


@pytest.mark.parametrize(
    ("unchanged", "different", "confirmed"),
    [(0, 0, False), (1, 0, False), (2, 0, True), (7, 1, True), (2, 6, False)],
)
def test_a_shift_needs_several_witnesses_and_most_of_them(unchanged, different, confirmed):
    witnesses = Witnesses(files_on_record=100)
    for outcome in [True] * unchanged + [False] * different:
        witnesses.add(Shift(4, False), unchanged=outcome)
    assert witnesses.confirm(Shift(4, False)) == confirmed
    assert not witnesses.confirm(Shift(-4, False))
