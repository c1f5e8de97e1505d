"""The automatic block size, and parity by size."""

import os
import random
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import decoded, make, manifest, noise, overwrite, snapshot
from tests.support.command import rfc


def stored(*folders):
    return sum(len(content) for folder in folders for content in snapshot(folder).values())


@pytest.mark.slow
@pytest.mark.parametrize(("megabytes", "percent"), [(50, 5), (20, 10)])
def test_as_many_scattered_bad_sectors_as_par2_takes_are_survived(megabytes, percent):
    data = noise(megabytes << 20)
    make(data, "--redundancy", f"{percent}%", command="protect")
    for seed in range(10):
        # par2 cuts a file into 2,000 blocks, and mends as many as it has recovery blocks.
        sectors = random.Random(seed).sample(range(0, len(data), 512), 20 * percent)
        for offset in sectors:
            overwrite("f", offset, bytes(512))
        assert rfc_cli.verify("f").status == "repairable"
        for offset in sectors:
            overwrite("f", offset, data[offset : offset + 512])


@pytest.mark.parametrize("budget", [100_000, 700_000, 3_000_000])
def test_protect_fills_a_size_and_never_passes_it(budget):
    parity = make(noise(5_000_000), "--parity-size", budget, command="protect")
    m = manifest(parity)["m"]
    rfc("protect", "f", "-m", m + 1, "-o", "more")
    assert stored(parity) <= budget < stored("more") + 1000


@pytest.mark.parametrize("source", ["f", "folder"])
def test_encode_counts_all_that_it_adds_to_the_input_in_every_place(source):
    Path("folder").mkdir()
    for name in ("f", "folder/f"):
        Path(name).write_bytes(noise(5_000_000))
    places = ("--to", "a", "--to", "b", "--to", "c", "--to", "d")
    size = rfc("encode", source, *places, "--parity-size", "2", "mb", "--json").json["size"]
    assert (2 << 20) - 60_000 < stored(*"abcd") - size <= 2 << 20


@pytest.mark.parametrize("to", [(), ("--to", "more")])
def test_extend_adds_what_fits(to):
    make(noise(5_000_000))
    before = stored(".")
    rfc("extend", "f.rfc", "--parity-size", 400_000, *to)
    assert 340_000 < stored(".") - before <= 400_000


@pytest.mark.slow
def test_a_size_under_a_hundredth_of_the_file_takes_more_slices():
    parity = make(noise(60_000_000), "--parity-size", "500k", command="protect")
    assert stored(parity) <= 500 << 10 and manifest(parity)["k"] > 100
    overwrite("f", 5000, b"rot")
    assert decoded(parity) == noise(60_000_000)


@pytest.mark.parametrize(
    "line",
    [
        "protect f --parity-size 1k",
        "protect f --parity-size 0",
        "protect f --parity-size 1M -m 5",
        "encode f --parity-size 1M -r 5%",
        "encode - --parity-size 1M",
        "extend f",
        "extend f --count 1 --parity-size 1M",
    ],
)
def test_a_size_that_makes_no_sense_is_refused(line):
    Path("f").write_bytes(noise(500_000))
    rfc(*line.split(), input=b"data", code=2)
    assert os.listdir() == ["f"]
