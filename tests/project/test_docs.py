"""The manual's examples run, its links lead somewhere, and the man pages are current.

Blocks marked `sh` or `python` are run, each page's in order. Those marked `shell` install things
or need a server of the reader's own. One marked `console` shows commands with their output.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.man import pages
from tests.support.archives import noise
from tests.support.command import RFC, ROOT, need

PAGES = ["README.md", "CHANGELOG.md", *(f"docs/{p.name}" for p in sorted(ROOT.glob("docs/*.md")))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
@pytest.mark.slow
def test_the_examples_run(page, s3):
    s3.client.create_bucket(Bucket="my-bucket")
    for left in s3.client.list_objects_v2(Bucket="my-bucket").get("Contents", ()):
        s3.client.delete_object(Bucket="my-bucket", Key=left["Key"])
    Path("photos").mkdir()
    for seed, name in enumerate(("photos.tar", "film.mkv", "photos/dog.jpg")):
        Path(name).write_bytes(noise(2_000_000, seed))
    Path("photos/cat.jpg").write_bytes(noise(100_000))
    env = os.environ | {"PATH": f"{Path(RFC).parent}:{os.environ['PATH']}"}
    runners = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    for language, text in examples(page):
        for program in {"age", "zstd"}.intersection(text.split()):
            need(program)
        done = subprocess.run([*runners[language], text], env=env, capture_output=True)
        assert done.returncode == 0, (text, done.stderr)


def test_the_readme_shows_what_the_commands_print():
    blocks = re.findall(r"^```console\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(blocks), re.M)
    assert sum(command.startswith("rfc") for command, _ in steps) >= 7
    env = os.environ | {"PATH": f"{Path(RFC).parent}:{os.environ['PATH']}"}
    for command, shown in steps:
        done = subprocess.run(command, shell=True, env=env, capture_output=True, text=True)
        lines = (
            "(?:.*\n)+" if line == "…" else ".+".join(map(re.escape, line.split("…"))) + "\n"
            for line in shown.splitlines()
        )
        assert (done.returncode, done.stderr) == (0, ""), command
        assert re.fullmatch("".join(lines), done.stdout), done.stdout
    assert Path("copy.mkv").read_bytes() == Path("movie.mkv").read_bytes()
    assert Path("photos/cat.jpg").read_bytes() == Path("movie.mkv").read_bytes()[:400_000]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_man_pages_are_current_and_pass_mandoc():
    paths = sorted((ROOT / "man").iterdir())
    assert {path.name: path.read_text() for path in paths} == pages(), "run `make man`"
    done = subprocess.run([need("mandoc"), "-Tlint", *paths], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
