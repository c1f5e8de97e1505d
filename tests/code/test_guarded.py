"""The guarded construction: arithmetic against galois, and rates against a separate simulator."""

import io
import random
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import rfc_cli
from rfc_cli.analysis.fatal import fatal_sets
from rfc_cli.analysis.risk import Risk
from rfc_cli.code.graph import Graph
from rfc_cli.code.odds import rough_failure
from rfc_cli.code.planner import make_plan, shortfall, slots_needed
from rfc_cli.code.shape import make_fountain
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.scalar import GF8
from tests import second_decoder
from tests.support import oracle
from tests.support.archives import (
    decoded,
    flip,
    lose,
    make,
    manifest,
    miscompute,
    noise,
    shard,
    snapshot,
    supports,
)
from tests.support.command import rfc

GUARDED = ("--construction", "guarded")
SMALL = ("-k", 6, "-m", 6, "--degree", 4, "--guards", 2, "--block-size", 512, *GUARDED)


def graph_of(k, m, degree=None, guards=None, construction="guarded"):
    return Graph(make_fountain(construction, k, m, degree, 0, GF8, guards), m)


def generator(graph):
    """One row a shard, with each guard that a support names written out by galois."""
    gf = oracle.field(8)
    rows = list(gf(np.eye(graph.k, dtype=int)))
    for index in range(graph.k, graph.n):
        support, coefficients = graph.parity(index)
        rows.append(gf(oracle.combine([coefficients], np.array([rows[i] for i in support]), 8)[0]))
    return gf(np.array(rows))


@pytest.mark.slow
def test_every_subset_gives_exactly_what_galois_finds_in_its_span():
    graph = graph_of(5, 6, 3, 2)
    rows, n = generator(graph), graph.n
    data = np.frombuffer(noise(5 * 64), np.uint8).reshape(5, 64)
    symbols = [row.tobytes() for row in oracle.combine(rows, data, 8).astype(np.uint8)]
    code = rfc_cli.Code(5, 6, degree=3, guards=2, construction="guarded")
    assert list(code.encode(symbols[:5]).values()) == symbols
    subsets = [frozenset(c) for size in range(n + 1) for c in combinations(range(n), size)]
    ranks = {kept: oracle.rank(rows, kept) for kept in subsets}
    for kept, rank in ranks.items():
        lost = frozenset(range(n)) - kept
        assert graph.survives([lost]) == [rank == 5]
        assert shortfall(graph, lost) == (
            5 - rank,
            [i for i in sorted(lost) if ranks[kept | {i}] > rank],
        )
        plan = make_plan(graph, lost, lost)
        assert {i for i in plan.unsolved if i < 7} == {
            i for i in lost if i < 7 and ranks[kept | {i}] > rank
        }
        assert (not plan.unsolved) == (rank == 5) and kept.issuperset(plan.reads)
        slots = [
            symbols[i] if i in plan.reads else b"\xff" * 64 for i in range(slots_needed(graph))
        ]
        memory = memoryview(bytearray(b"".join(slots)))
        active_kernel().run(GF8, plan.program, memory, 64, 64)
        assert all(memory[64 * i : 64 * i + 64] == symbols[i] for i in lost - plan.unsolved)
        if rank == 5:
            assert code.decode({i: symbols[i] for i in kept}) == symbols[:5]
        else:
            with pytest.raises(rfc_cli.UnrecoverableError):
                code.decode({i: symbols[i] for i in kept})


def test_wiedemann_solves_it_too():
    code, data = (
        rfc_cli.Code(100, 50, construction="guarded", field=16),
        [noise(8, i) for i in range(100)],
    )
    symbols = code.encode(data)
    kept = {i: symbols[i] for i in random.Random(0).sample(range(150), 104)}
    assert code.decode(kept, solver="wiedemann") == data


@pytest.mark.parametrize("m", [20, 21, 50, 200])
def test_the_defaults_at_k_100(m):
    code = rfc_cli.Code(100, m, construction="guarded")
    assert (code.guards, code.degree) == (10, 22)


@pytest.mark.slow
def test_all_150_shards_are_rebuilt_byte_for_byte_from_at_most_22_helpers():
    folder = make(noise(300_000), *GUARDED, "--block-size", 1024)
    for index in range(150):
        path = shard(folder, index)
        before = path.read_bytes()
        path.unlink()
        (repaired,) = rfc_cli.repair(folder, shards=[index]).repaired
        assert repaired.method == "local" and len(repaired.helpers) <= 22
        assert path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--field", 16), ("-k", 300, "-m", 60)])
def test_heavy_losses_are_decoded_repaired_and_read_by_the_second_decoder(options):
    data = noise(200_000)
    folder = make(data, *GUARDED, *options)
    before, content = snapshot(folder), manifest(folder)
    assert content["format"] == 2 and shard(folder, 0).read_bytes()[8:10] == b"\2\0"
    lose(folder, random.Random(1).sample(range(content["k"] + content["m"]), content["m"] - 4))
    assert decoded(folder) == second_decoder.decode(folder) == data
    assert rfc("cat", folder, "--offset", 5000, "--length", 9000).data == data[5000:14000]
    rfc("repair", folder)
    assert snapshot(folder) == before


def test_calls_without_it_still_write_format_1():
    folder = make(b"data")
    assert manifest(folder)["format"] == 1 and "guards" not in manifest(folder)
    assert shard(folder, 0).read_bytes()[8:10] == b"\1\0"


def test_extend_goes_on_with_the_same_fountain_while_a_guard_is_lost():
    folder = make(noise(20_000), *SMALL)
    lose(folder, [6])
    rfc("extend", folder, "--count", 6)
    longer = make(noise(20_000), *SMALL, "-m", 12, name="longer")
    assert supports(folder) == supports(longer)
    lose(folder, range(6))
    assert decoded(folder) == noise(20_000)


def test_a_guard_that_was_wrong_before_it_was_checksummed_is_done_without():
    folder = make(noise(20_000), *SMALL)
    miscompute(folder, 6)
    lose(folder, [0, 1])
    assert decoded(folder) == noise(20_000)
    rfc("repair", folder)
    rfc("verify", folder, "--deep")


def test_a_protected_file_is_mended_and_vouched_for_with_no_table():
    data = noise(50_000)
    folder = make(data, *SMALL, command="protect")
    before = snapshot(folder)
    for table in folder.glob("*.table.shard"):
        table.unlink()
    lose(folder, [7])
    flip("f", 100)
    Path(rfc("repair", folder, "--json").json["replaced_bytes"]).unlink()
    assert Path("f").read_bytes() == data and snapshot(folder) == before


@pytest.mark.slow
def test_places_are_proven_and_a_slow_one_is_read_around(web):
    Path("f").write_bytes(noise(100_000))
    rfc("encode", "f", *GUARDED, *(part for place in "abcd" for part in ("--to", place)))
    assert decoded("a", "b", f"{web.url}/c/f.rfc") == noise(100_000)
    output = io.BytesIO()
    rfc_cli.cat(["b", "c", f"{web.url}/d/f.rfc"], output, offset=10, length=500)
    assert output.getvalue() == noise(100_000)[10:510]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--guards", 3), "only the guarded construction"),
        ((*GUARDED, "--guards", 0), "from 1 to 50 guards"),
        ((*GUARDED, "-m", 5, "--guards", 6), "from 1 to 5 guards"),
        ((*GUARDED, "--degree", 111), "from 1 to 110"),
    ],
)
def test_impossible_shapes_are_refused(options, said):
    Path("f").write_bytes(b"data")
    assert said in rfc("encode", "f", *options, code=2).err and not Path("f.rfc").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "m", "guards", "degree", "rates", "fatal"),
    [
        (100, 50, 5, 21, [6.7e-3, 5e-5], 28),
        (100, 50, 10, 22, [5.5e-3, 1e-5], 34),
        (100, 20, 10, 22, [0.098, 4.9e-3, 1.5e-4], 14),
        (100, 10, 4, 35, [0.11, 6.5e-3, 1.3e-4], 7),
        (200, 20, 10, 42, [0.11, 5.8e-3, 1.7e-4], 14),
    ],
)
def test_rates_and_fatal_sets_agree_with_a_separate_simulator(k, m, guards, degree, rates, fatal):
    """The rates are with m lost, then one fewer each time, from 150,000 trials or more."""
    spare = [at / k for at in range(len(rates))]
    shape = {"guards": guards, "degree": degree, "construction": "guarded"}
    points = rfc_cli.simulate(k, m, overhead=spare, codes=100, trials=1000, **shape).points
    for point, rate in zip(points, rates, strict=True):
        expected = rate * point.trials
        assert abs(point.failures - expected) <= 0.1 * expected + 4 * expected**0.5 + 2
    graph = graph_of(k, m, degree, guards)
    found = fatal_sets(graph, ()).sets
    assert fatal - 3 <= len(found[0]) <= fatal and not any(graph.survives(found))


@pytest.mark.parametrize(
    ("construction", "k", "m", "rate"),
    [
        ("guarded", 100, 50, 0.22),
        ("guarded", 100, 20, 0.08),
        ("guarded", 200, 20, 0.045),
        ("guarded", 40, 8, 0.05),
        ("balanced", 100, 20, 0.07),
        ("balanced", 100, 12, 0.04),
    ],
)
@pytest.mark.slow
def test_both_estimates_agree_with_sampling(construction, k, m, rate):
    graph = graph_of(k, m, construction=construction)
    (point,) = rfc_cli.simulate(k, m, erasure=[rate], construction=construction, codes=50).points
    assert point.failures > 10
    assert point.low / 1.5 < Risk(graph, (), fatal_sets(graph, ()).sets).at(rate) < point.high * 1.5
    assert point.low / 3 < rough_failure(graph.code, m, rate) < point.high * 3


def test_a_report_treats_guards_as_shards_with_local_groups():
    folder = make(noise(1000), *GUARDED)
    lose(folder, [3, 104])
    result = rfc("report", folder, "--json").json
    guard = result["shards"][104]
    assert (result["guards"], result["locality"], result["tip"]) == (10, 22, None)
    assert (guard["kind"], guard["locality"], guard["coverage"]) == ("guard", 22, 9)
    assert guard["availability"] >= 1 and guard["locality_now"] == 22
    assert 28 <= len(result["fatal_set"]) <= 34
    lose(folder, result["fatal_set"])
    rfc("decode", folder, "-o", "-", code=3)


@pytest.mark.parametrize("command", ["encode", "protect"])
@pytest.mark.slow
def test_the_tip_comes_only_where_guards_are_much_safer(command):
    Path("f").write_bytes(b"data")
    for options, tips in [
        (("-r", "20%"), 1),
        ((), 0),
        (("-m", 4), 0),
        (("-m", 8), 0),
        (("-r", "20%", *GUARDED), 0),
    ]:
        for result in (rfc(command, "f", *options), rfc("report", "f.rfc")):
            assert result.out.count("--construction guarded") == tips and not result.err
        shutil.rmtree("f.rfc")


@pytest.mark.slow
def test_plan_shows_it_beside_its_answer_and_takes_it_as_the_answer():
    question = ("plan", "--loss-rate", "10%", "--target", "1e-12")
    beside, alone = rfc(*question, "--json").json, rfc(*question, *GUARDED, "--json").json
    assert (beside["construction"], beside["m"]) == ("balanced", 66)
    assert 44 <= alone["m"] <= 47 and (alone["k"], alone["guards"]) == (100, 10)
    assert beside["guarded"]["command"] == alone["command"] in rfc(*question).out
    Path("FILE").write_bytes(b"data")
    rfc(*alone["command"].split()[1:])
    assert (
        rfc("report", "FILE.rfc", "--loss-rate", "10%", "--json").json["failure_probability"]
        <= 1e-12
    )
