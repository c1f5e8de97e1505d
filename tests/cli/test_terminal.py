"""What a person sees and types."""

import os
import pty
import re
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import pytest

from rfc_cli.cli.app import COMMANDS
from tests.support.archives import decoded, lose, make, manifest, noise
from tests.support.command import RFC, SMALL, argv, need, rfc


def on_terminal(*arguments, **env):
    """The exit code, and all that reached a terminal of 80 columns."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    plain = {
        name: value for name, value in os.environ.items() if name not in ("NO_COLOR", "COLUMNS")
    }
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(argv(*arguments), env=plain | {"TERM": "xterm"} | env, **streams) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # the end of a terminal's output is an error
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    return run.returncode, shown.decode(errors="replace")


def width(text):
    return max(map(len, re.sub(r"\x1b\[[\d;]*m", "", text).splitlines()))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples_and_fits_80_columns(command):
    text = rfc(*command.split(), "-h").out
    assert f"rfc {command}" in text.partition("Examples:")[2] and width(text) <= 80


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("encode f -o another.rfc", 0),
        ("protect f -o parity", 0),
        ("verify f.rfc", 1),
        ("decode f.rfc -o out", 0),
        ("decode f.rfc", 4),
        ("repair f.rfc", 0),
        ("extend f.rfc --count 3", 0),
        ("report f.rfc", 0),
        ("report f.rfc --shard 3", 0),
        ("scrub .", 1),
        ("plan --overhead 50%", 0),
        ("simulate -k 100 -m 50 --erasure 0.01,0.25,0.3 --codes 20", 0),
    ],
)
@pytest.mark.slow
def test_output_fits_80_columns_and_has_colour_only_where_wanted(line, code):
    shown = {}
    for how in ("colour", "no colour", "pipe"):
        os.mkdir(how)
        os.chdir(how)
        lose(make(noise(5000)), [3, 120])
        if how == "pipe":
            result = rfc(*line.split(), code=code)
            shown[how] = result.out + result.err
        else:
            ended, shown[how] = on_terminal(
                *line.split(), NO_COLOR="1" if how == "no colour" else ""
            )
            assert ended == code and width(shown[how]) <= 80
        os.chdir("..")
    assert "\x1b[" in shown["colour"] and "\x1b" not in shown["no colour"] + shown["pipe"]
    assert "\r" not in shown["pipe"]


def test_progress_shows_on_a_terminal_unless_q_is_given():
    Path("f").write_bytes(noise(5000))
    assert "encoding:" in on_terminal("encode", "f")[1]
    assert on_terminal("encode", "f", "--force", "-q") == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("command", [["cat"], ["decode", "-o", "-"]])
def test_binary_data_reaches_a_terminal_only_when_asked(command):
    make(b"plain text\n", *SMALL, name="text")
    make(b"text \x1b]0;title\x07", *SMALL, name="binary")
    assert on_terminal(*command, "text.rfc") == (0, "plain text\r\n")
    code, shown = on_terminal(*command, "binary.rfc")
    assert code == 4 and "title" not in shown and "--force" in shown
    assert on_terminal(*command, "binary.rfc", "--force") == (0, "text \x1b]0;title\x07")


@pytest.mark.parametrize(
    ("options", "key", "value"),
    [
        (["--redundancy", "30"], "m", 30),
        (["--redundancy", "30%"], "m", 30),
        (["--redundancy", "0.07"], "m", 7),
        (["--block-size", "64 kb"], "block_size", 65536),
        (["--block-size", "64", "kb"], "block_size", 65536),
        (["--block-size", "1.5KiB"], "block_size", 1536),
        (["--construction", "Paper"], "construction", "paper"),
    ],
)
def test_a_near_miss_that_is_clear_works(options, key, value):
    assert manifest(make(b"x", *options))[key] == value


@pytest.mark.parametrize(
    ("line", "code", "hint"),
    [
        ("encode f --redundancy 2", 2, "2% or 200%"),
        ("encode f --block-size big", 2, "64KiB"),
        ("encode f --to gs://bucket", 2, "s3://"),
        ("encode f -o -", 2, "folder"),
        ("encode missing", 4, "Check the path"),
        ("encdoe f", 2, "rfc encode"),
        ("extract f", 2, "rfc decode"),
        ("decode f", 4, "rfc encode"),
    ],
)
def test_a_near_miss_that_is_not_gets_a_hint(line, code, hint):
    Path("f").write_bytes(b"x")
    assert hint in rfc(*line.split(), code=code).err


def test_a_trailing_slash_or_the_original_names_the_archive():
    make(b"data", *SMALL)
    assert decoded("f.rfc/") == decoded("f") == decoded("./f.rfc//") == b"data"


@pytest.mark.parametrize(
    ("line", "extra"),
    [
        ("verify s3://bucket/f.rfc", "s3"),
        ("verify sftp://127.0.0.1:{port}/f.rfc", "sftp"),
        ("verify https://127.0.0.1:{port}/f.rfc", "http"),
        ("scrub . --scheduler 127.0.0.1:{port}", "dask"),
        ("simulate -k 4 --erasure 0.1 --plot p.png", "plot"),
    ],
)
def test_a_missing_extra_gets_one_line_with_the_install_command(line, extra, closed_port):
    for module in ("s3fs", "sshfs", "aiohttp", "distributed", "matplotlib"):
        Path(f"{module}.py").write_text("raise ImportError")
    words = line.format(port=closed_port).split()
    (message,) = rfc(*words, env={"PYTHONPATH": "."}, code=4).err.splitlines()
    assert f"pip install '.[{extra}]'" in message


COMPLETING = {
    "bash": 'eval "$(rfc completion bash)"; COMP_WORDS=({words}); '
    "COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); "
    'read -r -a spec <<< "$(complete -p rfc)"; "${{spec[-2]}}" rfc; echo "${{COMPREPLY[@]}}"',
    "zsh": "compdef() {{ completer=$1 }}; _describe() {{ print -l -- ${{(P)3}} }}; "
    'eval "$(rfc completion zsh)"; words=({words}); CURRENT=$#words; $completer; true',
    "fish": "rfc completion fish | source; complete --do-complete '{words}'",
}


@pytest.mark.parametrize("shell", COMPLETING)
@pytest.mark.parametrize(
    ("words", "offered"), [("rfc dec", "decode"), ("rfc decode --sa", "--salvage")]
)
def test_the_shell_completes_commands_and_flags(shell, words, offered):
    env = os.environ | {"PATH": f"{Path(RFC).parent}:{os.environ['PATH']}", "HOME": os.getcwd()}
    script = COMPLETING[shell].format(words=words)
    output = subprocess.check_output([need(shell), "-c", script], env=env, text=True)
    assert re.findall(r"^[\w-]+", output, re.M) == [offered]
