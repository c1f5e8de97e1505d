"""docs/format.md is enough to read what rfc writes."""

import json
import random
import shutil
from pathlib import Path

import pytest
from blake3 import blake3

from tests import second_decoder as second
from tests.support.command import rfc

GOLDEN = Path(__file__).parents[1] / "golden"
INPUT = (GOLDEN / "input.bin").read_bytes()
ARCHIVES = sorted(GOLDEN.rglob("*.rfc"))
assert ARCHIVES, "pytest would skip an empty parameter list rather than fail"

each_golden = pytest.mark.parametrize("golden", ARCHIVES, ids=lambda path: path.stem)


def read_manifest(folder):
    return json.loads((folder / "manifest.json").read_bytes())


def is_contiguous(golden):
    return "-contiguous-" in golden.name


def assert_is_original(decoded, golden):
    assert blake3(decoded).hexdigest() == read_manifest(golden)["blake3"]
    if golden.stem.endswith("-file"):
        assert decoded == INPUT


def corrupt_block(path, stripe):
    raw = bytearray(path.read_bytes())
    raw[second.read_shard(bytes(raw)).frames[stripe].offset + 16] ^= 0xFF
    path.write_bytes(raw)


def assert_parities_are_generated(folder):
    manifest = read_manifest(folder)
    k, m = manifest["k"], manifest["m"]
    assert [parity["index"] for parity in manifest["parities"]] == list(range(k, k + m))
    for j, listed in enumerate(manifest["parities"]):
        raw = (folder / f"{k + j:05}.parity.shard").read_bytes()
        header, trailer = second.read_header(raw), second.read_trailer(raw)
        generated = list(second.generate_parity(header.archive, j).items())
        assert generated == list(header.terms.items()) == list(trailer.terms.items())
        assert generated == list(zip(listed["support"], listed["coefficients"], strict=True))


@each_golden
def test_a_whole_archive_decodes(golden):
    assert_is_original(second.decode(golden, INPUT if is_contiguous(golden) else b""), golden)


@each_golden
def test_a_damaged_archive_decodes_without_its_manifest(golden):
    copy = Path(shutil.copytree(golden, "copy.rfc"))
    (copy / "manifest.json").unlink()
    protected = b""
    if is_contiguous(golden):
        # The range covers all of data shard 0 and the start of data shard 1.
        lost = len(INPUT) // read_manifest(golden)["k"] + 10
        protected = bytes(lost) + INPUT[lost:]
        corrupt_block(copy / "checksums-0.table.shard", stripe=0)
    else:
        (copy / "00000.data.shard").unlink()
        corrupt_block(copy / "00001.data.shard", stripe=0)
    assert_is_original(second.decode(copy, protected), golden)


@each_golden
def test_generated_parities_match_the_records_and_the_manifest(golden):
    assert_parities_are_generated(golden)


@each_golden
def test_the_manifest_checksum_and_shard_digests_are_reproduced(golden):
    manifest = read_manifest(golden)
    assert second.manifest_checksum(manifest) == manifest["checksum"]
    digests = {}
    for shard in second.read_shards(golden):
        assert second.shard_digest(shard) == shard.record.digest
        digests[shard.record.index] = second.shard_digest(shard).hex()
    assert [digests.get(i) for i in range(manifest["k"] + manifest["m"])] == manifest["digests"]


# No golden archive has an odd prime, or a product large enough to need the modulus.
@pytest.mark.parametrize("g", [5, 8, 9])
def test_disjoint_parities_match_in_fields_beyond_the_golden_ones(g):
    Path("f").write_bytes(INPUT)
    shape = f"-k {g * g} -m {g * (g + 1)} --degree {g} --construction disjoint"
    rfc("encode", "f", *shape.split())
    assert_parities_are_generated(Path("f.rfc"))


def test_a_fresh_archive_of_the_default_shape_decodes_without_ten_data_shards():
    original = random.Random(0).randbytes(300_000)
    Path("f").write_bytes(original)
    rfc("encode", "f")
    for index in range(0, 100, 10):
        Path(f"f.rfc/{index:05}.data.shard").unlink()
    assert second.decode("f.rfc") == original


def test_decoding_raises_when_too_few_shards_remain():
    copy = Path(shutil.copytree(GOLDEN / "cauchy-8-striped-file.rfc", "copy.rfc"))
    for index in range(read_manifest(copy)["m"] + 1):
        (copy / f"{index:05}.data.shard").unlink()
    with pytest.raises(second.Undecodable, match="too few"):
        second.decode(copy)
