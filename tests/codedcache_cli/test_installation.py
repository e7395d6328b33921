"""As a stranger meets it: the help, the broker, and a machine with only Python."""

import functools
import http.server
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from streams.broker import children, install
from tests.helpers import COMMAND, VECTORS, run, unavailable
from tests.rig import Rig


def test_help_imports_nothing_heavy():
    imported = run("--help", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    modules = {line.split("|")[-1].strip() for line in imported.splitlines()}
    assert "typer" in modules
    assert not modules & {"aiohttp", "aiokafka", "faust", "matplotlib", "numba", "numpy", "polars"}


@pytest.mark.usefixtures("broker")
def test_the_broker_listens_on_loopback_and_keeps_its_data(tmp_path):
    port = children.free_port()
    rig = Rig(f"127.0.0.1:{port}", tmp_path)
    for runs in (1, 2):
        command = [COMMAND, "broker", f"--port={port}", f"--data-dir={tmp_path / 'däta dir'}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert "is ready" in process.stdout.readline()
                (java,) = psutil.Process(process.pid).children()
                assert {c.laddr.ip for c in java.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
                rig.create_requests()
                rig.send([(None, {"file": "a"})])
                assert len(rig.raw("requests")) == runs
            finally:
                process.send_signal(signal.SIGTERM)
        assert (process.returncode, java.is_running()) == (0, False)


@pytest.fixture
def maven_repository(tmp_path):
    """Maven's own local repository, filled with Kafka, and served on loopback."""
    maven = shutil.which("mvn")
    if not maven or not install._fetch_with_maven(maven, tmp_path):
        unavailable("mvn is missing, or could not fetch Kafka")

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_arguments):
            pass

    handler = functools.partial(
        Quiet, directory=Path(f"~{psutil.Process().username()}/.m2/repository").expanduser()
    )
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_demo_runs_on_kafka_with_neither_java_nor_maven(maven_repository, tmp_path):
    env = {
        "PATH": os.fspath(Path(sys.executable).parent),
        "JAVA_HOME": "",
        "CODEDCACHE_CACHE_DIR": str(tmp_path / "cache"),
        "CODEDCACHE_MAVEN_REPOSITORY": maven_repository,
    }
    result = run("demo", VECTORS / "open-catalog/log.csv", "--json", env=env, cwd=tmp_path)

    summary = json.loads(result.stdout)
    assert (summary["kafka"], summary["rounds"]) == (True, 120), result.stderr
    (by_jgo,) = (tmp_path / "cache").iterdir()
    assert {jar.name for jar in by_jgo.iterdir()} == {jar.name for jar in (tmp_path / "maven").iterdir()}
