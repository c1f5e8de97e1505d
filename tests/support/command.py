"""Running the installed command."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

RFC = str(Path(sys.executable).with_name("rfc"))
ROOT = Path(__file__).parents[2]
SMALL = ("-k", 6, "-m", 6, "--degree", 3, "--block-size", 512)
MEASURING_MEMORY = [
    sys.executable,
    "-c",
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr); exit(code)",
]
"""For `before`: ends standard error with the peak resident size in KiB."""


@dataclass
class Result:
    code: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def json(self):
        return json.loads(self.data)


def argv(*arguments):
    command = [sys.executable, "-m", "rfc_cli"] if os.name == "nt" else [RFC]
    return [*command, *(a if isinstance(a, bytes) else str(a) for a in arguments)]


def rfc(*arguments, code=0, env=None, before=(), **options):
    """`code` is the exit code to expect, a tuple of them, or None for any."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(
        [*before, *argv(*arguments)],
        capture_output=True,
        env=os.environ | {name: str(value) for name, value in (env or {}).items()},
        timeout=240,
        **options,
    )
    result = Result(done.returncode, done.stdout, done.stderr.decode())
    assert "Traceback" not in result.err and "internal error" not in result.err, result.err
    if code is not None:
        assert result.code in (code if isinstance(code, tuple) else (code,)), result
    return result


def ulimit(*options):
    """For `before`."""
    return ["bash", "-c", f'ulimit {" ".join(options)} && exec "$@"', "-"]


def unprivileged():
    """For `before`: makes permissions bind root as they do everyone else."""
    if os.name == "nt" or os.geteuid():
        return []
    return [need("setpriv"), "--bounding-set=-dac_override,-dac_read_search,-fowner"]


def need(program, *folders):
    """The path of a program. Without it the test is skipped, which CI counts as a failure."""
    found = shutil.which(program) or shutil.which(program, path=os.pathsep.join(folders))
    return found or pytest.skip(f"needs {program}")
