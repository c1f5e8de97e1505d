"""Archives written by release 1.0, and in golden/2 by 1.1.

They are never regenerated: every release must open them.

A name is SHAPE-FIELD-LAYOUT-CONTENT.rfc. Those with a file for content hold input.bin.
"""

import io
import os
import shutil
from itertools import product
from pathlib import Path

import pytest
from blake3 import blake3

import rfc_cli
from rfc_cli.field.kernel import available_kernels
from tests.support.archives import flip, lose, manifest, snapshot
from tests.support.command import ROOT, rfc

GOLDEN = ROOT / "tests" / "golden"
INPUT = (GOLDEN / "input.bin").read_bytes()
NAMES = sorted(str(path.relative_to(GOLDEN)) for path in GOLDEN.rglob("*.rfc"))


def copied(name):
    shutil.copy(GOLDEN / "input.bin", ".")
    return Path(shutil.copytree(GOLDEN / name, Path(name).name))


def test_there_is_one_for_each_construction_field_layout_and_content():
    keys = ("construction", "field", "layout", "content")
    held = {tuple(manifest(GOLDEN / name)[key] for key in keys) for name in NAMES}
    kinds = (("striped", "file"), ("striped", "tar"), ("contiguous", "file"))
    wanted = product(("paper", "balanced", "disjoint", "guarded"), (8, 16), kinds)
    assert held == {(construction, field, *kind) for construction, field, kind in wanted}


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize("name", NAMES)
def test_every_kernel_decodes_and_repairs_byte_for_byte(name, kernel, monkeypatch):
    monkeypatch.setenv("RFC_KERNEL", kernel)
    folder, content = copied(name), manifest(GOLDEN / name)
    before, in_place = snapshot(folder), content["layout"] == "contiguous"
    k, n = content["k"], content["k"] + content["m"]
    for lost in ([0, k], range(k, n)):
        if in_place and 0 in lost:
            flip("input.bin", 0)
        lose(folder, [index for index in lost if index >= k or not in_place])
        output = io.BytesIO()
        rfc_cli.decode(folder, output)
        assert blake3(output.getvalue()).hexdigest() == content["blake3"]
        assert content["content"] == "tar" or output.getvalue() == INPUT
        if kept := rfc_cli.repair(folder, force=True).replaced_bytes:
            os.unlink(kept)
        assert snapshot(folder) == before and Path("input.bin").read_bytes() == INPUT


@pytest.mark.parametrize("name", NAMES)
def test_the_command_restores_each_from_its_shards_alone(name):
    (copied(name) / "manifest.json").unlink()
    rfc("decode", Path(name).name, "-o", "out")
    if "tar" not in name:
        assert Path("out").read_bytes() == INPUT
        assert Path("out").stat().st_mtime_ns == 1_700_000_000_123_456_789
        return
    assert sorted(os.listdir("out")) == ["a.txt", "b.txt", "empty", "link"]
    assert Path("out/link").read_text() == "alpha\n" and Path("out/a.txt").samefile("out/b.txt")
