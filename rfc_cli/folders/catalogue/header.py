"""The JSON object at the start of a catalogue, in formats 2 and 3."""

import json
import re
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from rfc_cli.errors import CorruptError, UnsupportedError
from rfc_cli.folders.catalogue.catalogue import LEAST_REDUNDANCY, MOST_REDUNDANCY, Catalogue
from rfc_cli.folders.parity.segment import Segment
from rfc_cli.format.identity import UPGRADE
from rfc_cli.format.limits import MAX_STRIPES, within
from rfc_cli.wording import name_bytes, name_text

FORMAT = 3
MAX_HEADER = 16 << 20
_MAX_PART_BYTES = 1 << 30
_MAX_PARTS = 1 << 20
MAX_NUMBER = 2**32 - 2
_KNOWN_FEATURES = frozenset[str]()
"""A catalogue lists what a reader must know beyond format 3 itself. So far there is nothing."""


class Section(NamedTuple):
    """Where a part of the catalogue lies, counting from the end of the header."""

    offset: int
    length: int


class Header(NamedTuple):
    format: int
    catalogue: Catalogue
    """With no records yet."""
    sections: dict[str, Section]


def dump_header(catalogue: Catalogue, sections: dict[str, Section]) -> bytes:
    segments = catalogue.segments.items()
    fields = {
        "format": FORMAT,
        "features": [],
        "id": catalogue.id,
        "redundancy": catalogue.redundancy,
        "exclude": catalogue.exclude,
        "mounts": [name_text(path) for path in catalogue.mounts],
        "keep": catalogue.keep,
        "runs": catalogue.runs,
        "time_ns": catalogue.time_ns,
        "packed": catalogue.packed,
        "any_group": catalogue.any_group,
        "unfinished": catalogue.unfinished,
        "segments": [{"number": number, **asdict(segment)} for number, segment in segments],
        "sections": sections,
    }
    return json.dumps(fields).encode()


def parse_header(text: bytes) -> Header:
    """Raises CorruptError, LimitError or UnsupportedError."""
    within("its header's size", len(text), MAX_HEADER)
    try:
        return _header(json.loads(text))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise CorruptError(f"its header is malformed ({error!s:.60})") from error


def _header(fields: Any) -> Header:
    version = _number(fields["format"], least=2)
    if version > FORMAT:
        message = f"it is in format {version}, newer than this release's format {FORMAT}"
        raise UnsupportedError(message, UPGRADE)
    if version == FORMAT and (unknown := set(_texts(fields["features"])) - _KNOWN_FEATURES):
        raise UnsupportedError(f"it needs the feature {min(unknown)!r:.40}", UPGRADE)
    redundancy = _redundancy(fields["redundancy"], LEAST_REDUNDANCY)
    catalogue = Catalogue(
        id=_id(fields["id"]),
        redundancy=redundancy,
        exclude=_texts(fields["exclude"]),
        segments=dict(_segment(dict(one), version, redundancy) for one in fields["segments"]),
        packed=fields["packed"] is True,
    )
    within("the number of parts", sum(s.parts for s in catalogue.segments.values()), _MAX_PARTS)
    if version < FORMAT:
        return Header(version, catalogue, {})
    catalogue = replace(
        catalogue,
        mounts=[name_bytes(path) for path in _texts(fields["mounts"])],
        keep=_number(fields["keep"]),
        runs=_number(fields["runs"]),
        time_ns=_number(fields["time_ns"]),
        any_group=None if fields["any_group"] is None else _number(fields["any_group"]),
        unfinished=fields["unfinished"] is True,
    )
    within("the number of its runs", catalogue.runs, MAX_NUMBER)
    sections = dict(fields["sections"]).items()
    return Header(version, catalogue, {n: Section(*map(_number, s)) for n, s in sections})


def _segment(fields: dict[str, Any], version: int, asked_for: float) -> tuple[int, Segment]:
    name = _id(fields.pop("id"))
    redundancy = _redundancy(fields.pop("redundancy"), 0) if version == FORMAT else asked_for
    shape = {key: _number(value, least=1) for key, value in fields.items()}
    number = shape.pop("number")
    segment = Segment(id=name, redundancy=redundancy, **shape)
    if segment.reach > segment.k:
        raise ValueError("reach")
    segment.description.identity.validated()
    within("a segment's number", number, MAX_NUMBER)
    within("a segment's stripes", segment.stripes, MAX_STRIPES)
    pitch = (segment.m + 8) * (segment.block_size + 48) + 48 * segment.k
    within("the size of a part", segment.part_stripes * pitch, _MAX_PART_BYTES)
    # Format 2 noted a new redundancy even where damage had kept a segment from getting it.
    if segment.m < int(round(segment.k * redundancy, 6)):
        segment = replace(segment, redundancy=segment.m / segment.k)
    return number, segment


def _number(value: object, least: int = 0) -> int:
    if type(value) is not int or not least <= value < 2**62:
        raise ValueError(f"{value!r:.30} is no number that fits")
    return value


def _redundancy(value: Any, least: float) -> float:
    if not least <= value <= MOST_REDUNDANCY:
        raise ValueError("redundancy")
    return float(value)


def _id(value: Any) -> str:
    if not re.fullmatch("[0-9a-f]{32}", value):
        raise ValueError("id")
    return str(value)


def _texts(value: object) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(text, str) for text in value):
        raise ValueError("a list of texts")
    return value
