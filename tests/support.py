"""Real processes for the tests, and waiting on what they do."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import time
import traceback

PATIENCE = 30  # seconds; only a failing test waits this long


def shm_path(name):
    return f"/dev/shm/lwshm.{name}"


def wait_until(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.001)
    return result


def await_queue(lock, *children):
    wait_until(lambda: [waiter.pid for waiter in lock.waiters()] == [c.pid for c in children])


def run_python(source, *args, **options):
    """Run code in a separately started interpreter, to its end."""
    command = [sys.executable, "-c", textwrap.dedent(source), *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, **options)


class Child:
    """A forked process. Both sides talk to the other through `send` and `receive`."""

    def __init__(self, function, *args):
        ours, theirs = multiprocessing.Pipe()
        self.status = None
        self.pid = os.fork()
        if self.pid:
            self._pipe = ours
            theirs.close()
            return
        try:
            self._pipe = theirs
            self.pid = os.getpid()
            ours.close()
            try:
                self._pipe.send(("returned", function(self, *args)))
            except BaseException:
                self._pipe.send(("raised", traceback.format_exc()))
        finally:
            os._exit(0)

    def send(self, message=None):
        self._pipe.send(("sent", message))

    def receive(self):
        return self._next("sent")

    def result(self):
        """What the function returned, once the process has ended."""
        value = self._next("returned")
        self.reap()
        return value

    def _next(self, expected):
        assert self._pipe.poll(PATIENCE), "the other process said nothing"
        kind, value = self._pipe.recv()
        assert kind == expected, f"the other process {kind}: {value}"
        return value

    def signal(self, number):
        os.kill(self.pid, number)

    def stop(self):
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOWAIT)

    def resume(self):
        self.signal(signal.SIGCONT)

    def kill(self):
        """Returns once it is dead, and leaves it a zombie."""
        self.signal(signal.SIGKILL)
        os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOWAIT)

    def reap(self):
        if self.status is None:
            self.status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.status

    def end(self):
        if self.status is None:
            self.signal(signal.SIGKILL)
            self.reap()
        self._pipe.close()


def hold(child, lock):
    """For `fork`: sends `owner_died` once it has the lock, and releases when told to."""
    with lock:
        child.send(lock.owner_died)
        child.receive()
