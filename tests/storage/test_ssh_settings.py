"""sftp:// connects where ssh does. Each case asks ssh itself, with the same settings."""

import asyncio
import getpass
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import asyncssh
import pytest

from rfc_cli.storage.sftp.settings import Destination, Settings
from tests.support import servers
from tests.support.command import SMALL, need, rfc

pytestmark = pytest.mark.slow

DATA = b"settings" * 500
PROXY = """
import os, signal, socket, sys, threading
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
print("a proxy may talk on its error output", file=sys.stderr, flush=True)
server = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
if sys.argv[2] == "pass":
    socket.send_fds(socket.socket(fileno=1), [b"0"], [server.fileno()])
    sys.exit()
assert sys.argv[2:] == ["127.0.0.1", "nas 100%"]
def forward():
    while data := os.read(0, 4096):
        server.sendall(data)
    server.shutdown(socket.SHUT_WR)
threading.Thread(target=forward, daemon=True).start()
while data := server.recv(4096):
    os.write(1, data)
"""


def keygen(*arguments):
    subprocess.run([need("ssh-keygen"), "-q", *arguments], check=True, capture_output=True)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    (folder / "f").write_bytes(DATA)
    rfc("encode", "f", *SMALL, cwd=folder)
    return folder / "f.rfc"


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    """A server with a certificate and a second kind of host key, which trusts the key `ca`."""
    folder = tmp_path_factory.mktemp("certified")
    server = servers.Ssh(folder)
    servers.make_key(folder / "ca")
    keygen("-s", folder / "ca", "-I", "host", "-h", "-n", "127.0.0.1", folder / "host.pub")
    keygen("-t", "ecdsa", "-N", "", "-f", folder / "second")
    with (folder / "config").open("a") as config:
        config.write(
            f"HostKey {folder}/second\nHostCertificate {folder}/host-cert.pub\n"
            f"TrustedUserCAKeys {folder}/ca.pub\nCiphers aes128-ctr,aes128-cbc\n"
        )
    with server.running():
        yield server


class User:
    """Has a home folder of its own, whose settings call the server `nas`."""

    def __init__(self, server, archive):
        self.server, self.archive = server, archive
        self.home = Path(shutil.copytree(server.home, "my home")).absolute()
        self.keys = self.home / ".ssh"
        self.known_hosts = self.keys / "known_hosts"
        self.host_key = (server.folder / "host.pub").read_text()
        self.env = {"HOME": str(self.home)}
        self.configure("")

    def configure(self, text):
        self.config = f"{text}\nHost *\nHostName 127.0.0.1\nPort {self.server.port}\n"
        (self.keys / "config").write_text(self.config)

    def ssh_connects(self):
        """ssh ignores $HOME, so its copy of the settings spells out each path in that folder."""
        Path("link").unlink(missing_ok=True)
        Path("link").symlink_to(self.home)
        home = Path("link").absolute()
        identity = "absent" if "IdentityFile" in self.config else "id_ed25519"
        defaults = (
            f"IdentityFile ~/.ssh/{identity}\nBatchMode yes\nUpdateHostKeys no\n"
            "UserKnownHostsFile ~/.ssh/known_hosts ~/.ssh/known_hosts2\n"
        )
        Path("oracle").write_text(re.sub("~|%d", str(home), self.config + defaults))
        command = [need("ssh"), "-F", Path("oracle").absolute(), "-s", "nas", "sftp"]
        done = subprocess.run(command, env=os.environ | self.env, input=b"", timeout=30)
        return done.returncode == 0

    def cat(self, server="nas", code=0):
        before = {path: path.read_bytes() for path in self.keys.glob("known_hosts*")}
        result = rfc("cat", f"sftp://{server}{self.archive}", env=self.env, code=code)
        assert {path: path.read_bytes() for path in self.keys.glob("known_hosts*")} == before
        return result

    def connects(self):
        assert self.cat().data == DATA
        assert self.ssh_connects()

    def is_refused(self, why):
        assert why in self.cat(code=4).err
        assert not self.ssh_connects()


@pytest.fixture
def user(ssh, archive):
    return User(ssh, archive)


@pytest.fixture
def agent():
    """Gives a function that loads keys into an agent at the relative path `agent`."""
    command = [need("ssh-agent"), "-D", "-a", "agent"]  # a socket's path must be short
    env = os.environ | {"SSH_AUTH_SOCK": "agent"}

    def answers():
        """Its socket exists a moment before it listens."""
        asked = subprocess.run([need("ssh-add"), "-l"], env=env, capture_output=True, check=False)
        return b"no identities" in asked.stdout

    with servers.daemon(command, answers, "agent.log"):
        yield lambda *keys: subprocess.run([need("ssh-add"), "-q", *keys], env=env, check=True)


def test_comments_includes_matches_and_tokens(user):
    (user.keys / "id_ed25519").rename(user.keys / f"nas-{getpass.getuser()}")
    user.known_hosts.rename(user.keys / "hosts of 127.0.0.1")
    (user.keys / "more").write_text('Match originalhost nas exec true\nIdentityFile "${K}/%n-%r"\n')
    user.env["K"] = str(user.keys)
    user.configure(
        "Include more\nHost nas # the one upstairs\nConnectionAttempts 1 # once\n"
        'IdentityFile ~/absent\nUserKnownHostsFile ~/absent "%d/.ssh/hosts of %h"'
    )
    user.connects()


def test_the_default_files_are_those_in_home_and_include_known_hosts2(user):
    user.known_hosts.rename(user.keys / "known_hosts2")
    user.connects()


def test_a_path_spelled_out_in_the_accounts_home_stays_there(user, monkeypatch):
    spelled_out = os.path.expanduser(f"~{getpass.getuser()}/absent")
    user.configure(f"UserKnownHostsFile {spelled_out} ~/absent\nGlobalKnownHostsFile none")
    monkeypatch.setenv("HOME", str(user.home))
    files = Settings(Destination("nas", None, None), 10).known_hosts_files()
    assert sorted(files) == sorted([spelled_out, f"{user.home}/absent"])


@pytest.mark.parametrize(
    ("setting", "variable"), [("SSH_AUTH_SOCK", "SSH_AUTH_SOCK"), ("$OTHER", "OTHER")]
)
def test_a_public_key_picks_its_private_key_from_a_crowded_agent(user, agent, setting, variable):
    for number in range(7):
        servers.make_key(f"other{number}")
    agent(*(f"other{number}" for number in range(7)), user.keys / "id_ed25519")
    (user.keys / "id_ed25519").unlink()
    user.env[variable] = "agent"
    user.configure(f"IdentityAgent {setting}\nIdentityFile ~/.ssh/id_ed25519.pub")
    user.connects()


def test_an_agent_in_home_has_the_key_whose_file_has_a_passphrase(user, agent):
    agent(user.keys / "id_ed25519")
    keygen("-p", "-a", "1", "-N", "passphrase", "-f", user.keys / "id_ed25519")
    (user.keys / "id_ed25519.pub").unlink()
    (user.home / "a").symlink_to(Path("agent").absolute())
    user.configure("IdentityAgent ~/a\nIdentitiesOnly yes")
    user.connects()


@pytest.mark.parametrize("setting", ["IdentitiesOnly yes", "IdentityAgent none"])
def test_the_agents_keys_can_be_withheld(user, agent, setting):
    agent(user.keys / "id_ed25519")
    user.env["SSH_AUTH_SOCK"] = "agent"
    user.configure(f"{setting}\nIdentityFile ~/absent")
    user.is_refused("Permission denied")


@pytest.mark.parametrize("key", ["beside its certificate", "in the agent"])
def test_a_user_certificate(certified, archive, agent, key):
    user = User(certified, archive)
    keygen("-t", "rsa", "-b", "2048", "-N", "", "-f", user.home / "key")
    keygen("-s", certified.folder / "ca", "-I", "me", "-n", getpass.getuser(), user.home / "key")
    user.configure("IdentityFile ~/key\nIdentityAgent gone")
    if key == "in the agent":
        (user.home / "key-cert.pub").rename(user.home / "nas.cert")
        agent(user.home / "key")
        user.configure("IdentityFile ~/absent\nIdentityAgent agent\nCertificateFile ~/%n.cert")
    user.connects()


def test_a_hashed_host_key_alias(user):
    user.known_hosts.write_text(f"upstairs {user.host_key}")
    keygen("-H", "-f", user.known_hosts)
    user.configure("HostKeyAlias Upstairs")
    user.connects()


def test_a_known_hosts_command(user):
    user.known_hosts.unlink()
    user.configure(f"KnownHostsCommand {need('echo')} %H {user.host_key}")
    user.connects()


@pytest.mark.parametrize("on_record", ["its authority", "another authority and its key"])
def test_a_host_with_a_certificate(certified, archive, on_record):
    user = User(certified, archive)
    text = "@cert-authority * " + (certified.folder / "ca.pub").read_text()
    if on_record != "its authority":
        text = "@cert-authority * " + servers.make_key("other") + certified.known + user.host_key
    user.known_hosts.write_text(text)
    user.connects()


def test_another_authority_vouches_for_nothing(certified, archive):
    user = User(certified, archive)
    user.known_hosts.write_text("@cert-authority * " + servers.make_key("other"))
    user.is_refused("host key")


def test_algorithm_lists_and_the_kind_of_host_key_on_record(certified, archive):
    user = User(certified, archive)
    user.known_hosts.write_text(certified.known + (certified.folder / "second.pub").read_text())
    user.configure("Ciphers aes128-cbc\nKexAlgorithms ^ecdh-sha2-nistp256\nCompression yes")
    user.connects()


@pytest.mark.parametrize("way", ["marker", "list", "krl"])
def test_a_revoked_host_key_is_refused(user, way):
    user.configure("StrictHostKeyChecking accept-new\nRevokedHostKeys revoked")
    Path("revoked").write_text(user.host_key if way == "list" else "")
    if way == "krl":
        keygen("-k", "-f", "revoked", user.server.folder / "host.pub")
    if way == "marker":
        user.known_hosts.write_text(f"@revoked * {user.host_key}")
    user.is_refused("host key")


def test_a_krl_of_other_keys_stops_nothing(user):
    servers.make_key("other")
    keygen("-k", "-f", "revoked", "other.pub")
    user.configure("RevokedHostKeys revoked")
    user.connects()


@pytest.mark.parametrize("setting", ["no", "accept-new"])
def test_lenient_checking_accepts_an_unknown_key_but_no_changed_one(user, setting):
    user.configure(f"StrictHostKeyChecking {setting}")
    user.known_hosts.write_text(user.server.known + servers.make_key("other"))
    assert "host key" in user.cat(code=4).err
    user.known_hosts.write_text("")
    user.connects()


def test_no_host_is_accepted_without_a_known_hosts_file(user):
    user.configure("UserKnownHostsFile none\nStrictHostKeyChecking no")
    user.is_refused("host key")


def test_each_jump_has_its_own_keys_and_its_own_host_key_check(user, certified):
    shutil.copy(certified.home / ".ssh/id_ed25519", user.home / "gate")
    user.configure(
        f"Host nas\nProxyJump first,{getpass.getuser()}@gate:{certified.port}\n"
        "Host gate\nIdentityFile ~/absent\nIdentityFile ~/gate\nUserKnownHostsFile ~/gate_hosts\n"
        "Host nas first\nIdentityFile ~/.ssh/id_ed25519"
    )
    user.is_refused("host key")
    shutil.copy(certified.home / ".ssh/known_hosts", user.home / "gate_hosts")
    before = user.server.logins(), certified.logins()
    assert user.cat().data == DATA
    assert (user.server.logins(), certified.logins()) == (before[0] + 2, before[1] + 1)
    assert user.ssh_connects()


def test_jumps_that_go_round_are_refused(user):
    user.configure("Host nas\nProxyJump gate\nHost gate\nProxyJump nas")
    assert "loop" in user.cat(code=4).err


@pytest.mark.parametrize("arguments", ['%h "%n 100%%"', "pass\nProxyUseFdpass yes"])
def test_a_proxy_command(user, arguments):
    Path("proxy.py").write_text(PROXY)
    user.env["PYTHON"] = sys.executable
    user.configure(f'ProxyCommand "$PYTHON" proxy.py %p {arguments}')
    user.connects()


def test_the_address_to_connect_from(user):
    user.configure("BindAddress 127.0.0.2\nAddressFamily inet")
    assert user.cat().data == DATA
    assert "from 127.0.0.2" in (user.server.folder / "log").read_text()
    assert user.ssh_connects()


@pytest.mark.parametrize(
    ("setting", "why"),
    [
        ("Colour blue", "line 1: Bad configuration option: colour"),
        ("RevokedHostKeys absent", "cannot read absent"),
    ],
)
def test_bad_settings_are_refused_with_the_reason(user, setting, why):
    user.configure(setting)
    user.is_refused(why)


@pytest.mark.parametrize("server", ["-V", "-V@nas", "me%0Aport%201@nas"])
def test_a_name_cannot_pass_for_an_option_or_a_setting(user, server):
    assert "cannot begin with -" in user.cat(server, code=4).err


def test_without_ssh_the_settings_are_still_read_and_the_host_key_checked(user):
    (user.keys / "id_ed25519").rename(user.home / "key")
    user.configure("IdentityFile ~/absent\nIdentityFile ~/key")
    user.env["PATH"] = str(user.home)
    assert user.cat().data == DATA
    user.known_hosts.write_text(user.server.known + servers.make_key("other"))
    assert "host key" in user.cat(code=4).err


def test_a_password_reaches_the_server_and_not_ssh(user):
    """sshd takes only an account's real password, so this server is asyncssh's."""

    class Server(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, username, password):
            return (username, password) == ("me", "hunter2")

    async def cat():
        keys = [user.server.folder / "host"]
        async with asyncssh.listen(
            "127.0.0.1", 0, server_factory=Server, server_host_keys=keys, sftp_factory=True
        ) as server:
            user.known_hosts.write_text(f"[127.0.0.1]:{server.get_port()} {user.host_key}")
            return await asyncio.to_thread(user.cat, f"me:hunter2@nas:{server.get_port()}")

    spy = user.home / "ssh"
    spy.write_text(f'#!/bin/sh\necho "$@" >> arguments\nexec {need("ssh")} "$@"\n')
    spy.chmod(0o755)
    user.env["PATH"] = str(user.home)
    assert asyncio.run(cat()).data == DATA
    arguments = Path("arguments").read_text()
    assert "-l me" in arguments and "hunter2" not in arguments
