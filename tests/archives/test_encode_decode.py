import io
import json
import os
import stat
import subprocess
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from blake3 import blake3

import rfc_cli
from rfc_cli.field.kernel import available_kernels
from tests.support import oracle
from tests.support.archives import (
    covering,
    decoded,
    frames,
    lose,
    make,
    manifest,
    noise,
    shard,
    snapshot,
    spoil,
)
from tests.support.command import SMALL, argv, rfc, ulimit

STRIPE = 100 * 4096


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 1, 99, 100, 101, STRIPE - 1, STRIPE, STRIPE + 1])
@pytest.mark.parametrize("field", [8, 16])
def test_awkward_sizes_round_trip_through_losses(size, field):
    data = noise(size)
    archive = make(data, "--field", field)
    lose(archive, range(0, 150, 5))
    result = rfc("decode", archive, "-o", "out", "--json").json
    assert Path("out").read_bytes() == data
    assert (result["size"], result["blake3"]) == (size, blake3(data).hexdigest())
    assert (result["missing"], result["damaged"]) == (list(range(0, 150, 5)), [])


@pytest.mark.parametrize("data", [noise(5000) + bytes(9000), bytes(20_000), b"ab" * 9999], ids=len)
def test_zeros_and_repeats_are_data_like_any_other(data):
    archive = make(data, *SMALL)
    whole = snapshot(archive)
    lose(archive, [0, 7])
    path = shard(archive, 3)
    path.write_bytes(path.read_bytes()[:600] + path.read_bytes()[601:])
    assert decoded(archive) == data
    rfc("repair", archive)
    assert snapshot(archive) == whole


def test_the_defaults_and_what_encode_says_of_them():
    Path("photo.tar").write_bytes(noise(3_000_000))
    said = rfc("encode", "photo.tar").out
    assert "100 data + 50 parity" in said and "% on top" in said and "at most 20" in said
    names = [f"{i:05}.{'data' if i < 100 else 'parity'}.shard" for i in range(150)]
    assert sorted(os.listdir("photo.tar.rfc")) == [*names, "manifest.json"]
    content = manifest("photo.tar.rfc")
    assert (content["construction"], content["degree"], content["name"]) == (
        "balanced",
        20,
        "photo.tar",
    )


@pytest.mark.parametrize(("size", "block"), [(10, 4096), (27_000_000, 8192)])
def test_the_block_size_aims_at_32_stripes(size, block):
    assert manifest(make(bytes(size)))["block_size"] == block


@pytest.mark.slow
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("construction", ["paper", "balanced", "disjoint"])
def test_stored_blocks_are_the_input_and_the_sums_that_galois_computes(construction, bits):
    data = noise(9 * 64)
    options = ("--degree", 3, "--construction", construction, "--field", bits, "--block-size", 64)
    archive = make(data, "-k", 9, "-m", 12, *options)
    rows = oracle.generator(9, manifest(archive)["parities"], bits)
    dtype = f"<u{bits // 8}"
    expected = oracle.combine(rows, np.frombuffer(data, dtype).reshape(9, -1), bits).astype(dtype)
    for index, block in enumerate(expected):
        path = shard(archive, index)
        assert path.read_bytes()[frames(path)[0]][16:80] == block.tobytes()


@pytest.mark.parametrize("construction", ["paper", "balanced"])
@pytest.mark.slow
def test_every_subset_of_a_6_by_6_code_decodes_exactly_when_galois_finds_rank_k(construction):
    data = noise(4000)
    archive = make(data, *SMALL, "--construction", construction)
    rows = oracle.generator(6, manifest(archive)["parities"])
    paths = [shard(archive, index) for index in range(12)]
    subsets = [subset for size in range(1, 13) for subset in combinations(range(12), size)]
    outcomes = set()
    for number, subset in enumerate(subsets):
        sources, lacking = [paths[i] for i in subset], 6 - oracle.rank(rows, subset)
        outcomes.add((len(subset) >= 6, not lacking))
        if lacking:
            with pytest.raises(rfc_cli.UnrecoverableError) as refusal:
                rfc_cli.decode(sources, "out", threads=1)
            assert refusal.value.facts["lacking"] == lacking
            assert sorted(os.listdir()) == ["f", "f.rfc"]
        else:
            rfc_cli.decode(sources, restored := io.BytesIO(), threads=1)
            assert restored.getvalue() == data
        if number % 300 == 0:
            result = rfc("decode", *sources, "-o", "-", code=3 if lacking else 0)
            assert result.data == (b"" if lacking else data)
    assert outcomes == {(False, False), (True, False), (True, True)}


def test_a_failed_decode_says_what_is_lacking_and_which_shards_would_help():
    archive = make(noise(100_000))
    fatal = [7, *covering(archive, 7)]
    lose(archive, [*fatal, 8])
    result = rfc("decode", archive, "-o", "out", "--json", code=3)
    assert (result.json["lacking"], result.json["would_help"]) == (1, fatal)
    assert "1 more shard" in result.err and str(fatal[-1]) in result.err
    assert sorted(os.listdir()) == ["f", "f.rfc"]


def test_a_bad_block_is_a_loss_in_its_own_stripe_only():
    data = noise(12 * 6 * 512)
    archive = make(data, *SMALL)
    for index in range(12):
        spoil(archive, index, stripe=index)
    result = rfc("decode", archive, "-o", "out", "--json")
    assert Path("out").read_bytes() == data
    assert set(range(6)) <= set(result.json["damaged"]) and "damaged" in result.err


def test_shards_alone_restore_name_mode_and_mtime():
    Path("secret").write_bytes(b"text")
    os.chmod("secret", 0o4640)
    os.utime("secret", ns=(0, -1_234_567_891))
    rfc("encode", "secret", *SMALL)
    assert not shard("secret.rfc", 0).stat().st_mode & stat.S_IROTH
    os.remove("secret")
    os.remove("secret.rfc/manifest.json")
    rfc("decode", "secret.rfc")
    status = os.stat("secret")
    assert (stat.S_IMODE(status.st_mode), status.st_mtime_ns) == (0o640, -1_234_567_891)


@pytest.mark.parametrize("size", [0, 5000, (32 << 20) + 12_345])
def test_standard_input_round_trips_to_standard_output(size):
    data = noise(size)
    assert rfc("encode", "-", "--json", input=data).json["size"] == size
    result = rfc("decode", "stdin.rfc", "-o", "-", "--json")
    assert result.data == data
    assert json.loads(result.err)["blake3"] == blake3(data).hexdigest()


@pytest.mark.slow
def test_a_long_stream_is_encoded_in_bounded_address_space():
    with subprocess.Popen(
        ["head", "-c", str(600 << 20), "/dev/zero"], stdout=subprocess.PIPE
    ) as zeros:
        options = ("-m", 5, "--threads", 2, "--json")
        result = rfc("encode", "-", *options, stdin=zeros.stdout, before=ulimit("-v 350000"))
    assert result.json["size"] == 600 << 20
    lose("stdin.rfc", range(105))  # they are large


@pytest.mark.parametrize(("k", "m"), [(1, 1), (4096, 300), (8, 65527)])
@pytest.mark.slow
def test_extreme_shapes_work_with_256_open_files(k, m):
    data, few = noise(100_000 if m < 1000 else 100), ulimit("-n 256")
    Path("f").write_bytes(data)
    rfc("encode", "f", "-k", k, "-m", m, "--block-size", 8 if m < 1000 else 16, before=few)
    lost = {path: path.read_bytes() for path in sorted(Path("f.rfc").glob("*.data.shard"))[::50]}
    for path in lost:
        path.unlink()
    assert rfc("decode", "f.rfc", "-o", "-", before=few).data == data
    rfc("repair", "f.rfc", *(["--shard", 0] if m > 1000 else []), before=few)
    assert all(path.read_bytes() == content for path, content in lost.items())


def test_encode_warns_of_a_data_shard_that_paper_leaves_uncovered():
    Path("f").write_bytes(noise(1000))
    result = rfc("encode", "f", "-m", 8, "--construction", "paper", "--json")
    uncovered = [i for i in range(100) if not covering("f.rfc", i)]
    assert uncovered and result.json["uncovered"] == uncovered
    assert "no parity covers" in result.err


@pytest.mark.parametrize("kernel", available_kernels())
def test_each_kernel_can_be_forced_and_only_numpy_warns(kernel):
    env = {"RFC_KERNEL": kernel}
    assert kernel in rfc("--version", env=env).out
    Path("f").write_bytes(noise(50_000))
    assert rfc("encode", "f", *SMALL, env=env).err.count("slow") == (kernel == "numpy")
    assert rfc("verify", "f.rfc", "--deep", "--json").json["status"] == "healthy"


def test_an_unknown_kernel_is_refused():
    assert "numpy" in rfc("--version", env={"RFC_KERNEL": "abacus"}, code=2).err


def test_nothing_is_overwritten_without_force():
    archive = make(b"old", *SMALL)
    before = snapshot(archive)
    Path("f").write_bytes(b"new")
    assert "--force" in rfc("encode", "f", code=4).err
    assert "--force" in rfc("decode", archive, code=4).err
    assert (snapshot(archive), Path("f").read_bytes()) == (before, b"new")
    rfc("decode", archive, "-o", shard(archive, 0), "--force", code=4)
    rfc("decode", archive, "--force")
    assert Path("f").read_bytes() == b"old"


def test_force_replaces_the_whole_old_archive_and_nothing_else():
    archive = make(b"old", *SMALL)
    (archive / "notes.txt").write_text("mine")
    make(b"new", "-k", 2, "-m", 1, "--force")
    names = [
        "00000.data.shard",
        "00001.data.shard",
        "00002.parity.shard",
        "manifest.json",
        "notes.txt",
    ]
    assert sorted(os.listdir(archive)) == names
    assert decoded(archive) == b"new"


def test_output_may_be_a_folder_a_pipe_or_a_device():
    archive = make(b"content", *SMALL)
    rfc("decode", archive, "-o", "new/")
    assert Path("new/f").read_bytes() == b"content"
    os.mkfifo("pipe")
    with subprocess.Popen(argv("decode", archive, "-o", "pipe", "-q")):
        assert Path("pipe").read_bytes() == b"content"
    assert Path("pipe").is_fifo()


@pytest.mark.parametrize("threads", [1, 3, 16])
def test_any_number_of_threads_gives_the_same_bytes(threads):
    data = noise(300_000)
    archive = make(data, *SMALL, "--threads", threads)
    lose(archive, [1, 2])
    assert decoded(archive, "--threads", threads) == data
