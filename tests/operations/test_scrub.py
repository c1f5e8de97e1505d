"""Many archives at once, on threads and on a Dask cluster."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import flip, lose, noise, snapshot, spoil
from tests.support.command import SMALL, rfc, unprivileged


def encode(name, *options, size=20_000):
    Path(name).write_bytes(noise(size, name))
    rfc("encode", name, *options)


def by_name(result, key):
    return {archive["name"]: archive[key] for archive in result.json["archives"]}


@pytest.fixture
def fleet():
    dense = ("-k", 4, "-m", 4, "--block-size", 512)
    for name in ("fine", "scratched", "wounded", "wreck"):
        encode(name, *dense, "-o", f"one/deep/{name}.rfc")
    encode("spread", *dense, "--to", "one", "--to", "two")
    whole = snapshot(".")
    spoil("one/deep/scratched.rfc", 5, 2)
    lose("one/deep/wounded.rfc", [0, 1, 2])
    lose("one/deep/wreck.rfc", [0, 1, 2, 3, 4])
    lose("two/spread.rfc", [1, 3])
    Path("one/app").mkdir()
    Path("one/app/manifest.json").write_text('{"name": "not ours"}')
    return whole


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


@pytest.mark.parametrize("runner", ["threads", "dask"])
@pytest.mark.slow
def test_a_scrub_joins_places_mends_the_most_endangered_first_and_goes_on(fleet, request, runner):
    where = ["one", "two"]
    if runner == "dask":
        where += ["--scheduler", request.getfixturevalue("cluster").scheduler_address]
    before = snapshot(".")
    assert by_name(rfc("scrub", *where, "--json", code=3), "status") == {
        "fine": "healthy",
        "scratched": "repairable",
        "spread": "repairable",
        "wounded": "repairable",
        "wreck": "unrecoverable",
    }
    assert snapshot(".") == before
    result = rfc("scrub", *where, "--repair", "--json", code=3)
    order = {"fine": None, "wounded": 1, "spread": 2, "scratched": 3, "wreck": 4}
    assert by_name(result, "repair_order") == order
    after = snapshot(".")
    assert {name for name in fleet if after.get(name) != fleet[name]} == {
        f"one/deep/wreck.rfc/{i:05}.{'data' if i < 4 else 'parity'}.shard" for i in range(5)
    }


def test_with_q_a_healthy_scrub_is_silent_and_damage_is_not():
    encode("f", *SMALL, "-o", "root/f.rfc")
    quiet = rfc("scrub", "root", "-q")
    assert quiet.out + quiet.err == ""
    lose("root/f.rfc", [2])
    assert "root/f.rfc" in rfc("scrub", "root", "-q", code=1).out
    rfc("scrub", "root", "--repair")
    rfc("scrub", "root")


def test_what_cannot_be_checked_is_an_error_and_the_rest_is_scrubbed():
    for name in ("f", "g"):
        encode(name, *SMALL, "-o", f"root/{name}.rfc")
    Path("root/junk.rfc").mkdir()
    Path("root/junk.rfc/00000.data.shard").write_text("junk")
    os.chmod("root/f.rfc", 0)
    result = rfc("scrub", "root", "unmounted", "--json", code=4, before=unprivileged())
    errors = dict.fromkeys(["root/f.rfc", "root/junk.rfc", "unmounted"], "error")
    assert by_name(result, "status") == {"g": "healthy", **errors}


def test_a_root_with_no_archive_is_not_healthy():
    Path("mountpoint").mkdir()
    assert "no archive" in rfc("scrub", "mountpoint", code=4).err


def test_a_wiped_place_is_refilled():
    encode("f", "-k", 4, "-m", 4, "--to", "one", "--to", "two")
    before = snapshot(".")
    shutil.rmtree("two/f.rfc")
    rfc("scrub", "one", "two", "--repair")
    assert snapshot(".") == before


def test_a_large_archive_is_split_by_stripes_and_every_range_counts(cluster, monkeypatch):
    from distributed import Client, get_task_stream

    encode("f", *SMALL, size=30_000)
    spoil("f.rfc", 1, 0)
    spoil("f.rfc", 8, 9)
    monkeypatch.setattr("rfc_cli.archives.scrub.SPLIT", 6000)
    with Client(cluster) as client, get_task_stream(client) as stream:
        (archive,) = rfc_cli.scrub("f.rfc", scheduler=cluster.scheduler_address).archives
    assert (archive.status, archive.damaged) == ("repairable", [1, 8])
    assert sum("check_range" in task["key"] for task in stream.data) == 5


@pytest.mark.slow
def test_a_scrub_finishes_although_a_worker_is_killed_in_the_middle_of_a_task(s3, cluster):
    for name in ("f", "g", "h"):
        encode(name, *SMALL, "--to", s3.root)
    s3.client.delete_object(Bucket=s3.bucket, Key="g.rfc/00002.data.shard")
    workers, killed, once = list(cluster.workers.values()), [], threading.Lock()

    def kill_the_writer(request):
        if request.method == "PUT" and once.acquire(blocking=False):
            busy = [w.address for w in cluster.scheduler.workers.values() if w.processing]
            killed.extend(w.process.pid for w in workers if w.worker_address in busy)
            os.kill(killed[0], 9)
            return 500
        return None

    s3.interfere = kill_the_writer
    result = rfc("scrub", s3.root, "--repair", "--json", "--scheduler", cluster.scheduler_address)
    assert len(killed) == 1
    assert by_name(result, "repaired") == {"f": [], "g": [2], "h": []}
    rfc("verify", f"{s3.root}/g.rfc", "--deep")


def test_a_scheduler_that_is_not_there_is_a_clear_error(closed_port):
    address = f"tcp://127.0.0.1:{closed_port}"
    assert address in rfc("scrub", ".", "--scheduler", address, env={"RFC_TIMEOUT": 1}, code=4).err


@pytest.mark.parametrize("lost", [1, 7, 12])
def test_a_mirror_is_scrubbed_by_itself(lost):
    encode("f", *SMALL, "-o", "main/f.rfc")
    shutil.copytree("main", "mirror")
    rfc("extend", "main", "--count", 2)
    before = snapshot("mirror")
    lose("mirror/f.rfc", range(lost))
    found = rfc("scrub", ".", "--json", code=(1, 3)).json["archives"]
    assert [(a["locations"], a["missing"]) for a in found] == [
        (["main/f.rfc"], []),
        (["mirror/f.rfc"], list(range(lost))),
    ]
    if lost == 1:
        assert "mirror/f.rfc: 1 repaired" in rfc("scrub", ".", "--repair", "-q").out
        assert snapshot("mirror") == before


def test_each_copy_of_a_protected_file_is_scrubbed():
    Path("a").mkdir()
    Path("a/f").write_bytes(noise(5000))
    rfc("protect", "a/f", *SMALL)
    shutil.copytree("a", "b")
    flip("b/f", 100)
    rfc("scrub", "a", "b", code=1)
    rfc("scrub", "a", "b", "--repair")
    assert Path("b/f").read_bytes() == noise(5000)


@pytest.mark.parametrize(("first", "second"), [([0, 1, 2], [3, 4, 5]), ([0, 1, 2], [1, 2, 3])])
def test_folders_that_only_decode_together_are_joined(first, second):
    encode("f", "-k", 4, "-m", 2, "-o", "a/f.rfc")
    shutil.copytree("a", "b")
    for folder, kept in (("a/f.rfc", first), ("b/f.rfc", second)):
        lose(folder, set(range(6)) - set(kept))
    (archive,) = rfc("scrub", "a", "b", "--json", code=(0, 1)).json["archives"]
    assert archive["missing"] == sorted(set(range(6)) - {*first, *second})


@pytest.mark.slow
def test_one_failing_prefix_does_not_end_the_scrub_of_a_bucket(s3):
    for name in ("f", "g"):
        encode(name, *SMALL, "--to", s3.root)
    s3.interfere = lambda request: 503 if request.args.get("prefix") == "f.rfc/" else 0
    result = rfc("scrub", s3.root, "--json", env={"RFC_BUSY_TIMEOUT": 2}, code=4)
    assert by_name(result, "status") == {"g": "healthy", f"{s3.root}/f.rfc": "error"}


def many(count, size=3000):
    for name in (f"f{number:02}" for number in range(count)):
        Path(name).write_bytes(noise(size, name))
        rfc_cli.encode(name, f"root/{name}.rfc", k=2, m=2, block_size=512)


class Progress(rfc_cli.Observer):
    def __init__(self):
        self.steps = {}

    def start(self, action, total, unit="B"):
        self.current = self.steps[action] = []

    def advance(self, amount):
        self.current.append(amount)


@pytest.mark.slow
def test_the_scheduler_holds_a_bounded_number_of_tasks(cluster, monkeypatch):
    from distributed import SchedulerPlugin

    class Census(SchedulerPlugin):
        def transition(self, key, *_, **__):
            states = [task.state for task in cluster.scheduler.tasks.values()]
            pending.append(sum(state in ("waiting", "queued", "processing") for state in states))
            known.append(len(states))

    pending, known, progress = [], [], Progress()
    many(24, size=5000)
    for folder in Path("root").iterdir():
        lose(folder, [1])
    cluster.scheduler.add_plugin(Census())
    monkeypatch.setattr("rfc_cli.archives.scrub.SPLIT", 1000)
    address = cluster.scheduler_address
    result = rfc_cli.scrub("root", repair=True, scheduler=address, observer=progress)
    assert [(a.status, a.repaired) for a in result.archives] == [("healthy", [1])] * 24
    assert 2 < max(pending) <= 8
    assert max(known) <= 16  # a finished task is forgotten a moment after its successor is sent
    assert progress.steps == {"scrubbing": [1000] * 120, "repairing": [1] * 24}


def test_a_failed_range_spares_the_rest_of_its_archive(cluster, monkeypatch):
    from distributed import Client, get_task_stream

    class Thief(Progress):
        def start(self, *arguments):
            super().start(*arguments)
            shutil.rmtree("root/f00.rfc")

    many(1, size=100_000)
    monkeypatch.setattr("rfc_cli.archives.scrub.SPLIT", 1000)
    progress, address = Thief(), cluster.scheduler_address
    with Client(cluster) as client, get_task_stream(client) as stream:
        (archive,) = rfc_cli.scrub("root", scheduler=address, observer=progress).archives
    assert archive.status == "error"
    assert len(stream.data) == 8
    assert sum(progress.current) == 100_000


def test_threads_get_a_bounded_number_of_tasks_and_pass_a_slow_one(monkeypatch):
    futures, pending, overtaken = [], [], threading.Event()

    class Counting(ThreadPoolExecutor):
        def submit(self, call):
            futures.append(super().submit(call if futures else lambda: slowly(call)))
            pending.append(sum(not future.done() for future in futures))
            if len(futures) == 30:
                overtaken.set()
            return futures[-1]

    def slowly(call):
        assert overtaken.wait(60)
        return call()

    many(30)
    for folder in Path("root").iterdir():
        lose(folder, [1])
    monkeypatch.setattr("rfc_cli.engine.tasks.ThreadPoolExecutor", Counting)
    result = rfc_cli.scrub("root", repair=True, threads=2)
    assert [(a.status, a.repaired) for a in result.archives] == [("healthy", [1])] * 30
    assert len(pending) == 60
    assert max(pending) <= 8


@pytest.mark.slow
def test_a_scrub_logs_in_to_a_server_once(ssh):
    many(40)
    lose("root/f07.rfc", [0])
    before = ssh.logins()
    result = rfc("scrub", ssh.url("root"), "--repair", "--json")
    assert list(by_name(result, "status").values()) == ["healthy"] * 40
    assert ssh.logins() - before == 1
