"""A restore does not undo work in git by bringing back a ref that has been packed since."""

import os
import subprocess
from pathlib import Path

import pytest

import rfc_cli
from tests.support.command import need, rfc


def git_in(folder):
    def git(*words):
        options = ("-C", folder, "-c", "user.name=a", "-c", "user.email=a@example.com")
        return subprocess.check_output([need("git"), *options, *words])

    return git


def pack_a_later_commit(git):
    """Returns its name. The ref that is on record names the commit before."""
    git("commit", "-q", "--allow-empty", "-m", "one")
    rfc_cli.maintain("photos")
    git("commit", "-q", "--allow-empty", "-m", "two")
    git("pack-refs", "--all")
    return git("rev-parse", "HEAD")


@pytest.mark.parametrize("git_folder", [".git", ".git/modules/lib"])
def test_a_branch_does_not_go_back_to_before_it_was_packed(photos, git_folder):
    git = git_in(photos / "work")
    for folder in ("work", git_folder):
        os.makedirs(photos / folder)
    git("init", "-q", "--separate-git-dir", os.path.abspath(photos / git_folder))
    head = pack_a_later_commit(git)
    os.remove("photos/00/000.jpg")
    rfc_cli.restore(photos)
    assert git("rev-parse", "HEAD") == head and Path("photos/00/000.jpg").exists()


@pytest.mark.parametrize("command", ["restore", "repair --missing"])
@pytest.mark.parametrize("where", [".", "bare"])
def test_nor_does_one_of_a_bare_repository(photos, where, command):
    os.makedirs(photos / where, exist_ok=True)
    git = git_in(photos / where)
    git("init", "-q", "--bare")
    tree = git("hash-object", "-w", "-t", "tree", os.devnull).strip()
    commits = [git("commit-tree", tree, "-m", message).strip() for message in ("one", "two")]
    git("update-ref", "refs/heads/work", commits[0])
    rfc_cli.maintain(photos)
    git("update-ref", "refs/heads/work", commits[1])
    git("pack-refs", "--all")
    rfc(*command.split(), photos)
    assert git("rev-parse", "work").strip() == commits[1]


@pytest.mark.parametrize("command", ["restore", "repair --missing"])
def test_a_branch_comes_back_that_was_packed_only_before_its_last_commit(photos, command):
    git = git_in(photos)
    git("init", "-q", "-b", "work")
    git("commit", "-q", "--allow-empty", "-m", "one")
    git("tag", "other")
    git("pack-refs", "--all")
    git("commit", "-q", "--allow-empty", "-m", "two")
    head = git("rev-parse", "HEAD")
    rfc_cli.maintain(photos)
    git("tag", "-d", "other")
    os.remove("photos/.git/refs/heads/work")
    rfc(*command.split(), photos)
    assert git("rev-parse", "HEAD") == head


@pytest.mark.parametrize("mistake", ["commit --allow-empty -m bad", "reset --hard HEAD~"])
def test_going_back_by_force_takes_a_packed_branch_back_too(photos, mistake):
    git = git_in(photos)
    git("init", "-q")
    for message in ("one", "two"):
        git("commit", "-q", "--allow-empty", "-m", message)
    head = git("rev-parse", "HEAD")
    rfc_cli.maintain(photos)
    git(*mistake.split())  # a reset leaves the old commit's name in ORIG_HEAD
    git("pack-refs", "--all")
    rfc_cli.maintain(photos)
    assert "move it away again" in rfc("restore", photos, "--before", 3, "--force").err
    assert git("rev-parse", "HEAD") == head


def test_a_later_ref_that_overrules_the_packed_one_is_pointed_out(photos):
    git = git_in(photos)
    git("init", "-q", "-b", "work")
    git("commit", "-q", "--allow-empty", "-m", "one")
    git("tag", "unchanged")
    git("pack-refs", "--all")
    head = git("rev-parse", "HEAD")
    rfc_cli.maintain(photos)
    git("commit", "-q", "--allow-empty", "-m", "bad")
    rfc_cli.maintain(photos)
    told = rfc("restore", photos, "--before", 3, "--force").err
    assert ".git/refs/heads/work stays" in told and "unchanged" not in told
    os.remove("photos/.git/refs/heads/work")
    assert git("rev-parse", "HEAD") == head


def test_force_does_not_bring_a_packed_branch_back_with_the_last_deletion(photos):
    git = git_in(photos)
    git("init", "-q")
    head = pack_a_later_commit(git)
    os.remove("photos/00/000.jpg")
    rfc_cli.maintain(photos)
    rfc_cli.restore(photos, force=True)
    assert git("rev-parse", "HEAD") == head and Path("photos/00/000.jpg").exists()


def test_a_branch_that_was_never_packed_comes_back(photos):
    git = git_in(photos)
    git("init", "-q")
    git("commit", "-q", "--allow-empty", "-m", "one")
    git("tag", "packed")
    git("pack-refs")
    git("branch", "work")
    rfc_cli.maintain(photos)
    git("tag", "-d", "packed")
    os.remove("photos/.git/refs/heads/work")
    rfc_cli.restore(photos)
    assert git("rev-parse", "work") == git("rev-parse", "HEAD")


def test_a_branch_that_is_named_like_a_log_is_undone_by_its_own_name(photos):
    git = git_in(photos)
    git("init", "-q", "-b", "x")
    git("commit", "-q", "--allow-empty", "-m", "one")
    git("branch", "x-wal")
    rfc_cli.maintain(photos)
    git("commit", "-q", "--allow-empty", "-m", "two")
    git("branch", "-f", "x-wal")
    told = rfc("restore", "photos/.git/refs/heads", "--force").out
    assert git("rev-list", "--count", "x-wal") == b"1\n" and "This was run 3" in told


def test_a_deleted_branch_that_passes_for_a_new_tag_is_pointed_to_and_can_be_had(photos):
    git = git_in(photos)
    git("init", "-q")
    git("commit", "-q", "--allow-empty", "-m", "one")
    git("branch", "work", git("commit-tree", "HEAD^{tree}", "-m", "two").strip())
    rfc_cli.maintain(photos)
    git("tag", "new", "work")
    git("branch", "-D", "work")
    assert "refs/heads/work is now at .git/refs/tags/new" in rfc("restore", photos).out
    rfc_cli.maintain(photos)
    rfc_cli.restore(photos, before=3)
    assert git("rev-parse", "work") == git("rev-parse", "new")


def test_a_branch_that_was_renamed_does_not_come_back_with_a_deletion(photos):
    git = git_in(photos)
    git("init", "-q", "-b", "old")
    git("commit", "-q", "--allow-empty", "-m", "one")
    rfc_cli.maintain(photos)
    git("branch", "-m", "new")
    os.remove("photos/00/000.jpg")
    rfc_cli.maintain(photos)
    git("commit", "-q", "--allow-empty", "-m", "two")
    rfc_cli.maintain(photos)
    rfc_cli.restore(photos)
    assert git("branch") == b"* new\n" and Path("photos/00/000.jpg").exists()
