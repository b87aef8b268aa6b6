"""Starting one side in a fresh process, as a user who is not root, with a time limit."""

import contextlib
import dataclasses
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from .limits import CLOSED_STREAMS, pipe_setting

PATIENCE = 45  # seconds; only a side that hangs gets this long
FIRST_USER = 1 << 30  # far above any real one
TESTS = Path(__file__).resolve().parent.parent
VARIABLES = {
    "PYTHONWARNINGS": "default,ignore:This process",  # that one is about forks with threads
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",  # or what is spare would depend on which threads had called malloc
}


@dataclasses.dataclass
class Ending:
    status: int | str
    output: str
    report: dict | None


def as_user(user):
    """It may still read any file, since the interpreter may be in root's home."""
    reading = [f"--{kind}-caps=+dac_read_search" for kind in ("inh", "ambient")]
    return ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", *reading]


@functools.cache
def can_change_user():
    if os.geteuid() != 0 or not shutil.which("setpriv"):
        return False
    return subprocess.run([*as_user(FIRST_USER), "true"], capture_output=True).returncode == 0


def obstacle(limit):
    """Why nothing can be run under this limit here, or None."""
    if limit == "pipes" and not can_change_user():
        return "using up a user's pipe pages needs a spare user, and so root and setpriv"
    if limit == "pipes" and not pipe_setting("pipe-user-pages-soft"):
        return "this host does not limit a user's pipe pages"
    return None


def launch(program, module, descriptors=0, patience=PATIENCE):
    command = [sys.executable, "-m", "differential.side", module, str(descriptors)]
    if program.limit in CLOSED_STREAMS:
        command = ["sh", "-c", f'exec "$@" {CLOSED_STREAMS[program.limit]}>&-', "sh", *command]
    with contextlib.ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (directory / "program.json").write_text(json.dumps(dataclasses.asdict(program)))
        if can_change_user():
            user = FIRST_USER + threading.get_native_id()  # so no other run shares its quotas
            os.chown(directory, user, user)
            command = [*as_user(user), *command]
            stack.callback(remove_shared_memory_of, user)
        status, output = run_to_end(command, directory, patience)
        report = directory / "report.json"
        return Ending(status, output, json.loads(report.read_text()) if status == 0 else None)


def run_to_end(command, directory, patience):
    """Any of its processes that is left is killed."""
    inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    path = os.pathsep.join(map(os.path.abspath, [TESTS, *inherited]))
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        side = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=directory,
            env={**os.environ, **VARIABLES, "PYTHONPATH": path, "TMPDIR": str(directory)},
            start_new_session=True,
        )
        try:
            status = side.wait(patience)
        except subprocess.TimeoutExpired:
            status = "a hang"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(side.pid, signal.SIGKILL)
            side.wait()
        output.seek(0)
        return status, output.read()


def remove_shared_memory_of(user):
    """A side that crashed or was killed leaves its semaphores and its segment."""
    for path in Path("/dev/shm").iterdir():
        with contextlib.suppress(FileNotFoundError):
            if path.lstat().st_uid == user:
                path.unlink()
