"""The catalogue: as the format document has it, looked into, and a stranger's."""

import json
import os
import random
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.errors import CorruptError, LimitError, UnsupportedError
from rfc_cli.folders.catalogue.pages import Pages, to_pages
from rfc_cli.folders.catalogue.sections import CatalogueReader
from tests import second_folder_decoder as second
from tests.support.archives import flip, noise, snapshot, tree
from tests.support.command import rfc, ulimit
from tests.support.folders import library, put

FILE, FOLDER, LINK, RETIRED = range(4)


def test_the_second_decoder_restores_a_folder_with_a_history():
    library(files=100, size=1000)
    rfc("protect", "photos")
    os.remove("photos/00/000.jpg")
    put("photos/late", noise(700, "late"))
    os.link("photos/late", "photos/twin")
    rfc("protect", "photos")
    before = snapshot("photos")
    header, _, retired = second.catalogue("photos.rfc")
    assert len(header["segments"]) == 2 and [one["path"] for one in retired] == [b"00/000.jpg"]
    for name in ("late", "twin", "03/033.jpg"):
        os.remove(f"photos/{name}")
    flip("photos/05/055.jpg", 5)
    assert second.decode("photos.rfc", "photos") == before


@pytest.mark.slow
def test_one_path_is_looked_up_without_reading_the_whole_catalogue():
    library(files=12_000, size=20)
    rfc("protect", "photos")
    everything = rfc("ls", "photos", "--json").json
    for path in ("00", "10", "555/5555.jpg", "999", "1199"):
        part = rfc("ls", "photos", "--path", path, "--json").json
        inside = [one for one in everything["files"] if f"{one['path']}/".startswith(f"{path}/")]
        assert part["files"] == inside and part["bytes_read"] < everything["bytes_read"] / 4


class Forgery:
    """A sound folder's catalogue, to be changed and written back in either format."""

    def __init__(self, version):
        library(files=12, size=3000)
        Path("photos/link").symlink_to("00")
        rfc_cli.protect("photos")
        self.version, (self.header, records, _) = version, second.catalogue("photos.rfc")
        self.records, self.retired = [self.record(**fields) for fields in records], []
        self.header["format"], self.old = version, []
        for segment in self.header["segments"] if version == 2 else ():
            del segment["redundancy"]

    def record(self, path, tail=b"", **fields):
        names, layout = second.LAYOUTS[self.version]
        values = (({"mode": 0o644} | fields).get(name, 0) for name in names.split())
        return path + b"\0" + struct.pack(layout, *values) + tail

    def plain(self):
        """The header, and all the records, each after its length."""
        return json.dumps(self.header).encode(), framed(self.records)

    def packed(self, header, records):
        if self.version == 2:
            return zlib.compress(framed([header]) + records)
        sections = {
            "records": zlib.compress(records),
            "retired": zlib.compress(framed(self.retired)),
        }
        row = struct.pack("<QQ", 0, len(sections["records"]))
        sections |= {"index": zlib.compress(framed([row])), "damage": zlib.compress(b"")}
        sections["old"] = zlib.compress(framed(self.old))
        where, at = {}, 0
        for name, data in sections.items():
            where[name], at = [at, len(data)], at + len(data)
        header = header.replace(
            json.dumps(self.header["sections"]).encode(), json.dumps(where).encode()
        )
        return zlib.compress(framed([header])) + b"".join(sections.values())

    def install(self, packed=None):
        for path in Path("photos.rfc").glob("catalogue*"):
            path.write_bytes(to_pages(packed or self.packed(*self.plain()), 1))


@pytest.fixture(params=[2, 3])
def forgery(request):
    return Forgery(request.param)


def framed(items):
    return b"".join(len(item).to_bytes(4, "little") + item for item in items)


def test_a_catalogue_that_is_written_from_the_document_is_read(forgery):
    forgery.install()
    assert rfc("verify", "photos", "--json").json["recorded"] == 13


HOSTILE = {
    "parent": [{"path": b"../victim"}],
    "inner parent": [{"path": b"00/../../victim"}],
    "absolute": [{"path": b"/tmp/victim"}],
    "dot": [{"path": b"./", "kind": FOLDER}],
    "twice": [{"path": b"a"}, {"path": b"a"}],
    "retired elsewhere": [
        {"path": b"../victim", "kind": RETIRED, "tail": bytes(16), "size": 1, "segment": 1}
    ],
    "past its segment": [
        {"path": b"a", "tail": bytes(16), "size": 5, "segment": 1, "offset": 2**40}
    ],
    "too few hashes": [{"path": b"a", "tail": bytes(16), "size": 2**40, "segment": 1}],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", HOSTILE)
def test_a_record_that_could_lead_outside_is_refused(forgery, kind):
    if kind == "retired elsewhere" and forgery.version == 3:
        forgery.retired = [bytes(28) + forgery.record(**HOSTILE[kind][0] | {"kind": FILE})]
    else:
        forgery.records = [forgery.record(**fields) for fields in HOSTILE[kind]]
    forgery.install()
    before = tree(".")
    assert "catalogue" in rfc("repair", "photos", "--missing", code=3).err
    assert tree(".") == before


def test_a_link_that_it_makes_itself_is_not_followed(forgery):
    Path("outside").mkdir()
    link = forgery.record(b"l", b"../outside", kind=LINK)
    forgery.records = [link, forgery.record(b"l/victim", mode=0o6755)]
    forgery.install()
    rfc("repair", "photos", "--missing", code=4)
    rfc("decode", "photos", "-o", "copy", "--force", code=4)
    assert not list(Path("outside").iterdir())


@pytest.mark.parametrize(
    "change",
    [
        {"k": 10**9},
        {"m": 70_000},
        {"stripes": 2**50},
        {"part_stripes": 2**30},
        {"block_size": 2**40},
    ],
)
def test_a_segment_past_a_limit_is_refused_in_little_memory(forgery, change):
    forgery.header["segments"][0] |= change
    forgery.install()
    assert "limit" in rfc("verify", "photos", code=4, before=ulimit("-v", "600000")).err


@pytest.mark.parametrize("change", [{"format": 4}, {"format": 3, "features": ["several roots"]}])
def test_a_newer_format_or_an_unknown_feature_is_refused(forgery, change):
    forgery.header |= change
    forgery.install()
    before = snapshot("photos.rfc")
    assert "newer release" in rfc("protect", "photos", "--force", code=4).err
    assert snapshot("photos.rfc") == before


@pytest.mark.slow
def test_a_bomb_is_refused(forgery):
    bomb = (200 << 20).to_bytes(4, "little") + bytes(200 << 20)
    forgery.install(forgery.packed(forgery.plain()[0], bomb))
    assert "limit" in rfc("ls", "photos", code=4, before=ulimit("-v", "600000")).err


def mutated(forgery, draw):
    header, records = forgery.plain()
    if draw.random() < 0.3:
        header = json.loads(header)
        fields = draw.choice([header, header["segments"][0]])
        values = [None, True, -1, 0, 1, 2, 7, 300, 2**63, 0.5, "", "x", [], {}, [[]], float("nan")]
        fields[draw.choice([*fields, "other"])] = draw.choice(values)
        return forgery.packed(json.dumps(header).encode(), records)
    header, records = bytearray(header), bytearray(records)
    for _ in range(draw.randrange(1, 4)):
        raw = draw.choice([header, records, records])
        at = draw.randrange(len(raw))
        raw[at : at + draw.choice([0, 1, 1, 1, 1, 9])] = draw.choice(
            [b"\0", b"/", b".", b"\xff", draw.randbytes(1)]
        )
    return forgery.packed(bytes(header), bytes(records))


@pytest.mark.slow
def test_a_fuzzed_catalogue_is_refused_or_does_no_harm(forgery):
    draw, accepted, sound = random.Random(0), [], tree("photos")
    for _ in range(10_000):
        packed = mutated(forgery, draw)
        pages = bytes(to_pages(packed, 1))
        with suppress(CorruptError, LimitError, UnsupportedError):
            CatalogueReader(Pages([lambda at, n, pages=pages: pages[at : at + n]], 1)).whole()
            accepted.append(packed)
    assert 500 < len(accepted) < 9500
    for packed in accepted[:100]:
        forgery.install(packed)
        for call in (
            rfc_cli.verify,
            rfc_cli.report,
            lambda p: rfc_cli.repair(p, dry_run=True, missing=True),
            lambda p: rfc_cli.protect(p, dry_run=True),
        ):
            with suppress(rfc_cli.RfcError):
                call("photos")
    assert tree("photos") == sound


@pytest.mark.parametrize(
    ("path", "kept_in", "cause"),
    [
        (b"../outside", b"old-0123456789abcdef.bin", 0),
        (b"inside", b"../outside", 0),
        (b"inside", b"manifest.json", 2),
        (b"inside", b"", 9),
    ],
)
def test_an_old_version_that_could_lead_outside_is_refused(path, kept_in, cause):
    forgery = Forgery(3)
    fields = struct.pack(second.OLD_LAYOUT, cause, 1, 0, 0, 0, b"", b"", len(kept_in))
    forgery.old = [fields + kept_in + forgery.record(path)]
    forgery.install()
    before = snapshot(".")
    with pytest.raises(rfc_cli.UnrecoverableError, match="catalogue"):
        rfc_cli.restore("photos")
    assert snapshot(".") == before


def test_the_second_decoder_reads_the_old_versions():
    before = snapshot(library(files=40, size=9000))
    rfc("protect", "photos", "-r", "30%")
    os.remove("photos/00/000.jpg")
    put("photos/01/010.jpg", b"edited")
    rfc("protect", "photos")
    assert second.let_go("photos.rfc") == {n: before[n] for n in ("00/000.jpg", "01/010.jpg")}
