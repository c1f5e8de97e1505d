"""Commands that are killed, interrupted, starved of space or run twice at once."""

import io
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import decoded, flip, lose, make, manifest, noise, snapshot, spoil, tree
from tests.support.command import SMALL, argv, rfc, unprivileged

OLD, NEW = noise(1500), noise(1400, seed=1)
TINY = ("-k", 3, "-m", 1, "--threads", 1)


def content(*sources):
    """What the sources decode to, or None."""
    try:
        rfc_cli.decode(sources, restored := io.BytesIO())
    except rfc_cli.RfcError:
        return None
    return restored.getvalue()


def fresh_encode():
    Path("f").write_bytes(NEW)

    def survived():
        assert content("f.rfc") in (None, NEW)

    return ("encode", "f", *TINY), survived, lambda: content("f.rfc") == NEW


def forced_encode():
    make(OLD, *TINY)
    Path("f").write_bytes(NEW)

    def survived():
        assert content("f.rfc") in (OLD, NEW)

    return (
        ("encode", "f", *TINY, "--force"),
        survived,
        lambda: len(os.listdir("f.rfc")) == 5 and content("f.rfc") == NEW,
    )


def forced_encode_over_places():
    options = ("-k", 1, "-m", 1, "--threads", 1, "--to", "a", "--to", "b")
    make(OLD, *options)
    Path("f").write_bytes(NEW)

    def survived():
        assert content("a", "b") in (OLD, NEW)

    return (
        ("encode", "f", *options, "--force"),
        survived,
        lambda: content("a") == content("b") == NEW,
    )


def decode():
    make(NEW, *TINY)
    Path("f").write_bytes(OLD)

    def survived():
        assert Path("f").read_bytes() in (OLD, NEW)

    return ("decode", "f.rfc", "--force"), survived, lambda: Path("f").read_bytes() == NEW


def decode_folder():
    os.makedirs("d/e")
    Path("d/e/f").write_bytes(NEW)
    rfc("encode", "d", *TINY)
    expected = tree("d")

    def survived():
        assert not os.path.exists("out") or snapshot("out") == snapshot("d")

    return (
        ("decode", "d.rfc", "-o", "out", "--force"),
        survived,
        lambda: os.path.exists("out") and tree("out") == expected,
    )


def repair():
    archive = make(OLD, "-k", 3, "-m", 2, "--block-size", 256)
    whole = snapshot(archive)
    lose(archive, [0])
    spoil(archive, 1, stripe=0)
    spoil(archive, 2, stripe=1)
    (archive / "manifest.json").unlink()

    def survived():
        assert content(archive) == OLD

    return ("repair", archive, "--threads", 1), survived, lambda: snapshot(archive) == whole


def extend():
    archive = make(OLD, *TINY)

    def survived():
        assert content(archive) == OLD

    return ("extend", archive, "--count", 2), survived, lambda: manifest(archive)["m"] == 3


def patch():
    archive = make(OLD, "-k", 3, "-m", 2, command="protect")
    flip("f", 10)
    flip("f", 1400)

    def survived():
        assert content(archive) == OLD

    return ("repair", archive, "--threads", 1), survived, lambda: Path("f").read_bytes() == OLD


SCENES = [
    fresh_encode,
    forced_encode,
    forced_encode_over_places,
    decode,
    decode_folder,
    repair,
    extend,
    patch,
]


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    ("action", "code", "every"), [("kill", -9, 1), ("interrupt", 130, 3), ("full", 4, 3)]
)
@pytest.mark.slow
def test_a_command_cut_short_at_any_point_loses_nothing_and_can_be_run_again(
    tmp_path, faults, scene, action, code, every
):
    def reset():
        os.chdir(tmp_path)
        shutil.rmtree("work")
        os.chdir(shutil.copytree("start", "work"))

    os.mkdir("work")
    os.chdir("work")
    command, survived, finished = scene()
    shutil.copytree(".", "../start")
    rfc(*command, env=faults(log="../log"))
    calls = [line.split()[0] for line in Path("../log").read_text().splitlines()]
    changes = len(calls) - calls.count("read")
    cut_short = 0
    for point in range(1, changes + 1, every):
        reset()
        result = rfc(*command, env=faults(at=point, action=action), code=(0, code))
        survived()
        cut_short += result.code != 0
        # Stopped during its very last steps, a command has already done its job.
        if result.code and not (finished() and not list(Path().rglob(".rfc-*"))):
            rfc(*command)
        assert finished(), point
        assert not list(Path().rglob(".rfc-*")), point
    assert cut_short > changes // every // 2


def test_files_are_synced_before_they_are_renamed_and_the_folder_after(faults):
    Path("f").write_bytes(OLD)
    rfc("encode", "f", *TINY, env=faults(log="log"))
    lines = [line.split() for line in Path("log").read_text().splitlines()]
    steps = [
        (call, Path(path).name)
        for call, _, path in lines
        if call in ("sync", "rename") and "encoding" not in path
    ]
    calls = [call for call, name in steps if name.endswith((".partial", ".shard", ".json"))]
    assert calls[-10:] == ["sync"] * 5 + ["rename"] * 5
    at = steps.index(("rename", "manifest.json"))
    assert steps[at - 1] == steps[at + 1] == ("sync", "f.rfc")


def test_a_file_system_without_folder_sync_or_hard_links_works(faults):
    Path("f").write_bytes(OLD)
    rfc("encode", "f", *TINY, env=faults(no_folder_sync=1))
    rfc("decode", "f.rfc", "-o", "out", env=faults(no_folder_sync=1))
    assert Path("out").read_bytes() == OLD


@contextmanager
def paused(faults, point, *command):
    """A run that is stopped at one of its writes, and goes on when the block ends."""
    env = os.environ | faults(at=point, action="stop")
    with subprocess.Popen(argv(*command), env=env, stderr=subprocess.PIPE, text=True) as process:
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        try:
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
            process.said = process.communicate()[1]


@pytest.mark.parametrize("command", ["encode", "protect"])
@pytest.mark.parametrize(
    "change",
    [lambda: os.truncate("f", 99_999), lambda: os.truncate("f", 999), lambda: flip("f", 5)],
)
def test_an_input_that_changes_is_an_error(faults, command, change):
    Path("f").write_bytes(noise(50_000))
    with paused(faults, 60, command, "f", *SMALL) as process:
        change()
    assert process.returncode == 4 and "changed while" in process.said
    assert os.listdir() == ["f"]


def test_a_second_writer_is_turned_away_while_readers_go_on(faults):
    archive = make(OLD, *TINY)
    Path("f").write_bytes(NEW)
    with paused(faults, 10, "encode", "f", *TINY, "--force") as first:
        for second in (
            ("encode", "f", "--force"),
            ("repair", archive),
            ("extend", archive, "--count", 1),
        ):
            assert "another rfc" in rfc(*second, code=4).err
        assert decoded(archive) == OLD
    assert first.returncode == 0 and decoded(archive) == NEW


def test_two_decodes_to_one_path_do_not_mix(faults):
    archive = make(OLD, *TINY)
    with paused(faults, 2, "decode", archive, "-o", "out") as first:
        assert "another rfc" in rfc("decode", archive, "-o", "out", code=4).err
    assert first.returncode == 0 and Path("out").read_bytes() == OLD


def test_a_file_that_appears_during_a_decode_is_not_overwritten(faults):
    archive = make(OLD, *TINY)
    with paused(faults, 2, "decode", archive, "-o", "out") as process:
        Path("out").write_text("mine")
    assert process.returncode == 4 and Path("out").read_text() == "mine"


def test_an_interrupted_encode_is_not_a_licence_to_overwrite_other_content():
    archive = make(OLD, *TINY)
    (archive / f".rfc-encoding-{manifest(archive)['id']}").touch()
    Path("f").write_bytes(NEW)
    rfc("encode", "f", *TINY, code=4)
    assert decoded(archive) == OLD


def test_too_little_space_is_reported_before_any_work(faults):
    archive = make(noise(100_000), *SMALL)
    lose(archive, [0])
    before, env = snapshot("."), faults(free=8192, log="../log")
    for command in (
        ("encode", "f", "-o", "x"),
        ("decode", archive, "-o", "x"),
        ("repair", archive),
        ("extend", archive, "--count", 1),
    ):
        assert "8.0 KiB free" in rfc(*command, env=env, code=4).err
    assert snapshot(".") == before and "\nwrite " not in Path("../log").read_text()
    os.remove("../log")


def test_an_unwritable_destination_is_reported_before_the_input_is_read():
    os.mkdir("locked", 0o555)
    silent, held = os.pipe()
    for output in ("locked", "locked/x.rfc"):
        assert (
            "denied"
            in rfc("encode", "-", "-o", output, stdin=silent, before=unprivileged(), code=4).err
        )
    os.close(silent)
    os.close(held)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_an_encode_that_waits_for_input(number):
    command = argv("encode", "-", *SMALL, "--threads", 3)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(noise(3_000_000))
        process.stdin.flush()
        process.send_signal(number)
        assert process.wait(30) == 130
    assert os.listdir() == []


@pytest.mark.slow
@pytest.mark.parametrize("command", [("cat",), ("decode", "-o", "-"), ("report", "--json")])
def test_a_closed_pipe_ends_quietly(command):
    archive = make(noise(5_000_000))
    with subprocess.Popen(
        argv(*command, archive), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
