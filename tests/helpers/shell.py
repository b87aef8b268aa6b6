"""For the tests of the command line: running it, in a pipe or on a terminal, and reading it."""

import contextlib
import fcntl
import io
import os
import pty
import select
import signal
import subprocess
import sys
import termios
import textwrap
from struct import pack

import psutil
import pyte
import pytest

import lwshm
import lwshm.cli

from helpers.processes import PATIENCE, Child, hold, pids, wait_until

LWSHM = [sys.executable, "-m", "lwshm"]
BUILD = "compiled" if lwshm.compiled else "portable"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
NOBODY = 65534
AWKWARD = "\x1b[2J[bold]x[/y]:smile:\"'\\N&lt;\n\r\t\x9b\u202e\u2028\udc80é"
SPELLED_OUT = r"""\x1b[2J[bold]x[/y]:smile:"'\N&lt;\n\r\t\x9b\u202e\u2028\udc80é"""
COMMANDS = lwshm.cli.main.list_commands(None)

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="acts as another user")
one_build = pytest.mark.skipif(not lwshm.compiled, reason="does not depend on the build")


def environment(**changes):
    inherited = {key: value for key, value in os.environ.items() if not key.endswith("_COLOR")}
    return inherited | {"TERM": "xterm", "COLUMNS": "80", "PYTHONUTF8": "1"} | changes


def run(*arguments, **options):
    options = PIPES | {"env": environment(), "stdin": subprocess.DEVNULL} | options
    return subprocess.run([*LWSHM, *map(str, arguments)], timeout=PATIENCE, **options)


def run_forked(*arguments, user=None):
    """As `run`, without the start of an interpreter: for a command's many small variations."""

    def invoke(child):
        sys.stdout, sys.stderr = io.StringIO(), io.StringIO()
        if user is not None:
            os.setuid(user)
        with pytest.raises(SystemExit) as ending:
            lwshm.cli.main(list(map(str, arguments)), prog_name="lwshm")
        return ending.value.code, sys.stdout.getvalue(), sys.stderr.getvalue()

    for command in COMMANDS:  # once for all children, and while its files can surely be read
        lwshm.cli.main.get_command(None, command)
    with io.StringIO() as unseen, contextlib.redirect_stdout(unseen):
        lwshm.cli.output.write(lwshm.cli.output.Table([lwshm.cli.output.Column("é")], []))
    child = Child(invoke)
    try:
        return subprocess.CompletedProcess(arguments, *child.result())
    finally:
        child.end()


def output_of(result):
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def assert_refused(result, reason, status=2):
    assert (result.returncode, result.stdout) == (status, "")
    assert reason in result.stderr
    assert "Traceback" not in result.stderr


def rows_in(text):
    """A piped table, as awk would split it."""
    first, *lines = text.splitlines()
    headings = first.split()
    return [dict(zip(headings, s.split(maxsplit=len(headings) - 1), strict=True)) for s in lines]


def columns(rows, *headings):
    return [tuple(row[heading] for heading in headings) for row in rows]


@contextlib.contextmanager
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def leave_corpse(fork, lock):
    """A process that was killed while it held the lock."""
    child = fork(hold, lock)
    child.receive()
    child.kill()
    return child


def start_ring(fork, *pairs):
    """A process for each pair, that holds its first lock and waits for its second."""

    def cross(child, held, wanted):
        with held:
            child.send()
            child.receive()
            wanted.acquire()

    children = [fork(cross, held, wanted) for held, wanted in pairs]
    for child in children:
        child.receive()
    for child, (_, wanted) in zip(children, pairs, strict=True):
        child.send()
        wait_until(lambda child=child, wanted=wanted: child.pid in pids(wanted.waiters()))
    return children


def python(source, *arguments):
    """A command line for a small program that starts quickly."""
    return [sys.executable, "-SuEc", textwrap.dedent(source), *map(str, arguments)]


class Terminal:
    """A command that leads a session on a pseudo-terminal, and an emulator's view of it."""

    def __init__(self, command, lines=24, width=80, **variables):
        self._ours, self._theirs = pty.openpty()
        self.modes_at_start = self.modes()
        self.written = b""
        self._screen = pyte.Screen(width, lines)
        self._stream = pyte.ByteStream(self._screen)
        self.resize(lines, width)
        self.process = subprocess.Popen(
            command,
            **dict.fromkeys(("stdin", "stdout", "stderr"), self._theirs),
            env=environment(**variables),
            start_new_session=True,
            preexec_fn=_take_terminal,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            for process in psutil.Process(self.process.pid).children(recursive=True):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.kill()
            self.process.wait()
        self.hang_up()
        os.close(self._theirs)

    def hang_up(self):
        if self._ours is not None:
            os.close(self._ours)
            self._ours = None

    def modes(self):
        return termios.tcgetattr(self._ours)

    def resize(self, lines, width):
        self._screen.resize(lines, width)
        fcntl.ioctl(self._ours, termios.TIOCSWINSZ, pack("4H", lines, width, 0, 0))

    def type(self, keys):
        os.write(self._ours, keys.encode())

    def text(self):
        """What is on the screen now."""
        while select.select([self._ours], [], [], 0)[0]:
            data = os.read(self._ours, 1 << 16)
            self.written += data
            self._stream.feed(data)
        if self._screen.dirty:
            self._screen.dirty.clear()
            self._text = "\n".join(line.rstrip() for line in self._screen.display)
        return self._text

    def shows(self, *phrases):
        """The first screen that has them all."""
        return wait_until(lambda: (text := self.text()) * all(p in text for p in phrases))

    def status(self):
        wait_until(lambda: self.text() and self.process.poll() is not None)
        self.text()
        return self.process.returncode


def _take_terminal():
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    hear_signals()


def hear_signals():
    """The tests may themselves run in the background or under nohup, which ignore these."""
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGTSTP):
        signal.signal(number, signal.SIG_DFL)


def on_terminal(*arguments, **variables):
    """All that a command writes to a terminal."""
    with Terminal([*LWSHM, *arguments], **variables) as terminal:
        assert terminal.status() == 0
        return terminal.written.decode()
