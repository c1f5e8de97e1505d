"""Starting up, planning and simulating."""

import json
import random
import sys
from pathlib import Path

from benchmarks.harness import Job, Setting, calls_in_turn, in_turn, output, seconds, table, times
from rfc_cli.code.graph import Graph
from rfc_cli.code.planner import make_plan
from rfc_cli.code.shape import make_fountain
from rfc_cli.field.scalar import GF8

_K = 4096


def run(setting: Setting) -> None:
    jobs = [
        Job(["rfc", "--help"], lambda: b"encode" in output(["rfc", "--help"])),
        Job([sys.executable, "-c", "import click"]),
    ]
    ours, click = in_turn(jobs, 4 * setting.rounds)
    (planning,) = calls_in_turn([_plan], setting.rounds)
    script = (
        "rfc simulate -k 100 -c 6 --construction paper --erasure 0.44 --codes 1000 --json > out"
    )
    (simulation,) = in_turn([Job(["sh", "-c", script], _simulated)], 1)
    against = f"{times(ours.seconds / click.seconds)} the time of `python -c 'import click'`"
    rows = [
        ["`rfc --help`", f"{seconds(ours.seconds)}, {against}"],
        [f"planning a decode at k={_K:,}, a quarter of the data lost", seconds(planning)],
        ["`rfc simulate`, a million trials at k=100", seconds(simulation.seconds)],
    ]
    table(["Job", "Time"], rows)


def _plan() -> None:
    seed = random.getrandbits(64)  # a new code each time, so that nothing is cached
    graph = Graph(make_fountain("balanced", _K, _K // 2, None, seed, GF8), _K // 2)
    plan = make_plan(graph, frozenset(random.sample(range(_K), _K // 4)), frozenset(range(_K)))
    if plan.unsolved or not plan.program:
        raise SystemExit("wrong result: the plan does not decode")


def _simulated() -> bool:
    (point,) = json.loads(Path("out").read_bytes())["points"]
    return bool(point["trials"] == 10**6 and 0.03 < point["rate"] < 0.045)
