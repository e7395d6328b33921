"""Run Debian's servers in a folder of their own, as an ordinary user, on loopback."""

import ipaddress
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from streams.broker import children
from tests.helpers import unavailable
from tests.rig import eventually

CONFIGS = Path(__file__).parent / "configs"
_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def find(program):
    return shutil.which(program, path=_PATH) or unavailable(f"{program} is not installed")


def find_library(name):
    return next(Path("/usr/lib").glob(f"*/{name}"), None) or unavailable(f"{name} is not installed")


def lines_of(log, count, holding=" HTTP/1.1"):
    """Wait until a log has `count` whole lines with that text."""

    def written():
        text = log.read_text() if log.exists() else ""
        return sum(holding in line for line in text.split("\n")[:-1]) >= count

    eventually(written, every=0.02)


class Programs(ExitStack):
    """On closing, stops all that it started and removes the folder."""

    def __init__(self):
        super().__init__()
        # Only their owner can enter pytest's folders.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="codedcache-")))
        self._hosts = self.write("hosts", "127.0.0.1 web1.test web1 localhost\n")
        self._running = []
        self._user = []
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self._user = [f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]

    def write(self, name, text):
        (path := self.folder / name).write_text(text)
        path.chmod(0o644)
        return path

    def configure(self, name, **values):
        """A file of `configs`, with each @NAME@ filled in."""
        text = (CONFIGS / name).read_text()
        for key, value in {"folder": self.folder, **values}.items():
            text = text.replace(f"@{key.upper()}@", str(value))
        return self.write(name, text)

    def start(self, program, *args, port=None, file=None):
        """Wait until it listens on `port`, or has made `file`. Returns the file that has its output."""
        output = self.folder / f"{program}.out"
        process = children.spawn(self._command(program, args), output, self._environment())
        self.callback(_stop, process, output)
        self._running.append(process)

        def ready():
            assert process.poll() is None, output.read_text()
            if port is None:
                return file is None or file.exists()
            # A trial connection would show in the log.
            return any(
                one.laddr.port == port and one.status == psutil.CONN_LISTEN for one in _sockets(process)
            )

        eventually(ready, every=0.02)
        return output

    def output_of(self, program, *args):
        command, env = self._command(program, args), self._environment()
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=90, check=True).stdout

    def addresses_beyond_loopback(self):
        ends = (
            end for process in self._running for one in _sockets(process) for end in (one.laddr, one.raddr)
        )
        return [end for end in ends if end and not _is_loopback(end.ip)]

    def _command(self, program, args):
        # A server stops its own children on SIGTERM, so none is left even if the tests are killed.
        return [find("setpriv"), *self._user, "--pdeathsig=TERM", find(program), *map(str, args)]

    def _environment(self):
        """With no proxy variables, a home that goes away, and names that never come from the DNS."""
        return {
            "PATH": _PATH,
            "HOME": str(self.folder),
            "TMPDIR": str(self.folder),
            # rsyslog looks up the machine's own name before it reads its configuration.
            "LD_PRELOAD": str(find_library("libnss_wrapper.so")),
            "NSS_WRAPPER_HOSTS": str(self._hosts),
            "NSS_WRAPPER_HOSTNAME": "web1.test",
            "NSS_WRAPPER_DISABLE_DEEPBIND": "1",
        }


def _is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _sockets(process):
    found = []
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                found += member.net_connections()
    return found


def _stop(process, output):
    if process.poll() is None:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    print(f"--- {output.name} ---\n{output.read_text()[-3000:]}")
