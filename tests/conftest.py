import os
import signal
import subprocess
import sys
import uuid
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import servers
from tests.support.command import need
from tests.support.other_servers import KINDS

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """Under nohup, or in the background, the commands would inherit that these are ignored.

    A handler that does nothing has the same effect here, and is not passed on.
    """
    for number in (signal.SIGINT, signal.SIGHUP) if os.name == "posix" else ():
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session")
def closed_port():
    with servers.closed_port() as port:
        yield port


@pytest.fixture(autouse=True)
def own_folder(tmp_path, tmp_path_factory, monkeypatch, closed_port):
    """Every test works in an empty folder, and can reach no real cloud account."""
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.startswith(("AWS_", "FSSPEC_", "RFC_", "SSH_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{closed_port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "XDG_STATE_HOME": str(tmp_path_factory.mktemp("state")),
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setenv(name, value)


@pytest.fixture(scope="session")
def faults(tmp_path_factory):
    """Gives the environment for a run with the faults that support/faults.c describes."""
    if sys.platform != "linux":
        pytest.skip("needs Linux, to preload a library")
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    source = Path(__file__).parent / "support" / "faults.c"
    subprocess.run([need("cc"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return lambda **cues: {
        "LD_PRELOAD": str(library),
        **{f"FAULT_{name.upper()}": str(value) for name, value in cues.items()},
    }


@pytest.fixture(scope="session")
def s3_server():
    with servers.serving(servers.s3_application()) as front:
        yield front


@pytest.fixture
def s3(s3_server, own_folder, monkeypatch):
    """The server, with an empty bucket at `root` and a `client` of the test's own."""
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_server.url)
    s3_server.reset()
    s3_server.client, s3_server.bucket = boto3.client("s3"), uuid.uuid4().hex
    s3_server.client.create_bucket(Bucket=s3_server.bucket)
    s3_server.root = f"s3://{s3_server.bucket}"
    return s3_server


@pytest.fixture(scope="session")
def ssh_server(tmp_path_factory):
    with servers.Ssh(tmp_path_factory.mktemp("ssh")).running() as server:
        yield server


@pytest.fixture
def ssh(ssh_server, monkeypatch):
    monkeypatch.setenv("HOME", str(ssh_server.home))
    return ssh_server


@pytest.fixture(scope="session")
def started(tmp_path_factory):
    """Starts a server of support/other_servers.py on first use, and keeps it for the session."""
    with ExitStack() as stack:
        yield cache(lambda kind: stack.enter_context(KINDS[kind](tmp_path_factory.mktemp("at"))))


@pytest.fixture
def root(request, started, monkeypatch, tmp_path_factory):
    """A folder or URL, not yet made, on the kind of storage that the parameter names."""
    kind = request.param
    if kind == "local":
        yield "root"
    elif kind == "s3":
        yield f"{request.getfixturevalue('s3').root}/root"
    elif kind == "s3 behind nginx":
        s3 = request.getfixturevalue("s3")
        with servers.rate_limited(s3.url, tmp_path_factory.mktemp("nginx")) as url:
            monkeypatch.setenv("AWS_ENDPOINT_URL", url)
            yield f"{s3.root}/root"
    elif kind == "rclone mount":
        yield f"{started(kind)}/{uuid.uuid4().hex}"
    else:
        monkeypatch.setenv("HOME", str(started(kind).home))
        yield started(kind).url(uuid.uuid4().hex)


@pytest.fixture
def web(tmp_path):
    """Serves the working folder."""
    with servers.serving(servers.files_application(tmp_path)) as front:
        yield front


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    excused = "needs the git history" in str(report.longrepr)  # a shallow clone cannot help it
    if report.skipped and os.environ.get("CI") and not excused:
        report.outcome, report.longrepr = "failed", f"CI may skip nothing: {report.longrepr}"
    return report
