"""ssh's settings for a host, as `ssh -G` resolves them.

ssh takes the home folder from the password database. Here it is $HOME, as for every other path.
"""

import hashlib
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from rfc_cli.storage import system

_EXPANSION = re.compile(r"^debug3: expanded UserKnownHostsFile '(.*)' -> '(.*)'\r?$", re.MULTILINE)
_LAST_JUMP = re.compile(r"(?:(.*),)?(?:(.*)@)?\[?(.*?)\]?(?::(\d+))?")


class Destination(NamedTuple):
    """A host as it was asked for. The settings supply whatever is None."""

    host: str
    port: int | None
    user: str | None
    jumps: str | None = None


def ssh_can_run() -> bool:
    """Whether ssh is installed, and will start: it refuses a user with no account."""
    try:
        system.account()
    except KeyError:
        return False
    return shutil.which("ssh") is not None


def run_program(command: Sequence[str], timeout: float, text: str = "") -> tuple[int, str, str]:
    """The exit code, the output and the error output of a program that reads `text`."""
    try:
        done = subprocess.run(command, input=text.encode(), capture_output=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    return done.returncode, os.fsdecode(done.stdout), os.fsdecode(done.stderr)


class Settings:
    """Options go by the lower-case names that ssh prints."""

    def __init__(self, destination: Destination, timeout: float) -> None:
        self._account = system.account()
        self._home = os.path.expanduser("~")
        self._asked = destination.host
        code, output, self._log = run_program(self._command(destination), timeout)
        if code:
            raise ValueError(f"ssh says: {_complaint(self._log)}")
        self._lines = [line.partition(" ") for line in output.split("\n")]
        self.host, self.user = self.get("hostname"), self.get("user")
        self.port = int(self.get("port"))

    def _command(self, destination: Destination) -> list[str]:
        command = ["ssh", "-G", "-T", "-vvv"]  # the log has the known_hosts paths as written
        if os.path.realpath(self._home) != os.path.realpath(self._account.home):
            config = os.path.join(self._home, ".ssh", "config")
            command += ["-F", config if os.access(config, os.R_OK) else os.devnull]
        given = {"-p": destination.port, "-l": destination.user, "-J": destination.jumps}
        for flag, value in given.items():
            if value:
                command += [flag, str(value)]
        return [*command, "--", destination.host]

    def every(self, option: str) -> list[str]:
        return [value for name, _, value in self._lines if name == option and value != "none"]

    def get(self, option: str) -> str:
        """Empty if the option is not set."""
        return next((value for name, _, value in self._lines if name == option), "")

    def enabled(self, option: str) -> bool:
        return self.get(option) not in ("", "no", "false", "none")

    def expand(self, text: str, **more_tokens: str) -> str:
        """Replaces the % tokens, which ssh prints as written in most options."""
        local = socket.gethostname()
        connection = f"{local}{self.host}{self.port}{self.user}"
        tokens = {
            "%": "%",
            "C": hashlib.sha1(os.fsencode(connection), usedforsecurity=False).hexdigest(),
            "d": self._home,
            "h": self.host,
            "i": str(self._account.number),
            "j": self.get("proxyjump"),
            "k": self.get("hostkeyalias") or self._asked,
            "L": local.partition(".")[0],
            "l": local,
            "n": self._asked,
            "p": str(self.port),
            "r": self.user,
            "u": self._account.name,
            **more_tokens,
        }
        try:
            return re.sub("%(.)", lambda found: tokens[found[1]], text)
        except KeyError as error:
            raise ValueError(f"unknown token %{error.args[0]} in the ssh settings") from None

    def expand_path(self, text: str, **more_tokens: str) -> str:
        """Replaces ~ and ${VARIABLE} too."""
        try:
            text = re.sub(
                r"\$\{(\w+)\}", lambda found: os.environ[found[1]].replace("%", "%%"), text
            )
        except KeyError as error:
            raise ValueError(f"the ssh settings need ${error.args[0]}, which is not set") from None
        return os.path.expanduser(self.expand(text, **more_tokens))

    def paths(self, option: str) -> list[str]:
        return [self.expand_path(text) for text in self.every(option)]

    def known_hosts_files(self) -> list[str]:
        """ssh prints the user's files already expanded, with the account's home."""
        expansions = _EXPANSION.findall(self._log)
        lines = self.every("userknownhostsfile") + self.every("globalknownhostsfile")
        whole = [expanded for _, expanded in expansions]
        files = [path for line in lines for path in _split_paths(line, whole)]
        for written, expanded in expansions:
            if expanded in files:
                files.remove(expanded)
                files.append(self.expand_path(written))
        return [os.path.expanduser(path) for path in files]

    def agent(self) -> str:
        """The path of the agent's socket, or nothing."""
        path = self.get("identityagent") or "SSH_AUTH_SOCK"
        if path == "SSH_AUTH_SOCK" or path.startswith("$"):
            return os.environ.get(path.removeprefix("$"), "")
        # ssh has already put the account's home for ~ and %d, and does not log that it did.
        if path.startswith(prefix := os.path.join(self._account.home, "")):
            moved = os.path.join(self._home, path.removeprefix(prefix))
            return moved if os.path.exists(moved) else path
        return "" if path == "none" else os.path.expanduser(path)

    def jump(self) -> Destination | None:
        """The last host of ProxyJump, to be reached through those before it."""
        found = _LAST_JUMP.fullmatch(self.expand(self.get("proxyjump")))
        if not (found and self.enabled("proxyjump")):
            return None
        earlier, user, host, port = found.groups()
        return Destination(host, int(port) if port else None, user, earlier)


def _split_paths(line: str, whole: list[str]) -> list[str]:
    """ssh prints no quotes, so a space splits only where it is not inside a path."""
    words, paths = line.split(" "), []
    while words:
        count = len(words)
        while (path := " ".join(words[:count])) not in whole and count > 1:
            if os.path.isfile(path):
                break
            count -= 1
        paths.append(path)
        del words[:count]
    return paths


def _complaint(log: str) -> str:
    lines = [line for line in log.splitlines() if line and not line.startswith("debug")]
    causes = [line for line in lines if ": terminating, " not in line]
    return causes[-1] if causes else "it failed"
