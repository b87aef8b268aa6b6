"""Processes of a chosen release and build, which the tests steer with lines of Python."""

import os
import signal
from dataclasses import dataclass
from multiprocessing.connection import Listener
from pathlib import Path

from releases import CACHE, Release

from helpers.processes import PATIENCE, Interpreter

# The folder replaces the working directory on the path, where the source tree could be.
_START = "import sys; sys.path[0] = sys.argv[1]; import puppet; puppet.main()"


@dataclass(frozen=True)
class Version:
    release: Release | None  # None is today's code
    compiled: bool

    def __str__(self):
        return f"{self.release or 'today'}.{'compiled' if self.compiled else 'portable'}"

    @property
    def variables(self):
        variables = {"LWSHM_PURE": "0" if self.compiled else "1"}
        if self.release:
            folder = self.release.compiled if self.compiled else self.release.source
            variables["PYTHONPATH"] = str(folder)
        return variables


class Nursery:
    """An interpreter that has imported one version and forks the peers, which is far quicker."""

    def __init__(self, version):
        self._interpreter = Interpreter(_START, Path(__file__).parent, env=version.variables)
        self._listener = Listener(family="AF_UNIX")
        try:
            path, compiled = Path(self._interpreter.receive()), self._interpreter.receive()
            assert path.is_relative_to(CACHE) == bool(version.release), f"{version} is {path}"
            assert compiled == str(version.compiled), f"{version} is the other build"
        except BaseException:
            self.end()
            raise

    def start(self):
        """The pid of a new process, and the connection to it."""
        pid = int(self._ask(f"fork {self._listener.address}"))
        return pid, self._listener.accept()

    def stop(self, pid):
        self._ask(f"stop {pid}")

    def kill(self, pid):
        self._ask(f"kill {pid}")

    def end(self):
        self._listener.close()
        self._interpreter.end()

    def _ask(self, request):
        self._interpreter.send(request)
        return self._interpreter.receive()


class Peer:
    """`peer(code)` runs it among the names of puppet.py, and gives an expression's value."""

    def __init__(self, nursery):
        self._nursery = nursery
        self.pid, self.connection = nursery.start()

    def __call__(self, code):
        self.begin(code)
        return self.result()

    def begin(self, code):
        self.connection.send(code)

    def result(self):
        assert self.connection.poll(PATIENCE), "the other process said nothing"
        failure, value = self.connection.recv()
        assert not failure, failure
        return value

    def stop(self):
        self._nursery.stop(self.pid)

    def resume(self):
        os.kill(self.pid, signal.SIGCONT)

    def kill(self):
        """Returns once it is dead."""
        if not self.connection.closed:
            self._nursery.kill(self.pid)
            self.connection.close()
