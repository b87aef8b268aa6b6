"""Real processes for the tests, and waiting on what they do."""

import concurrent.futures
import contextlib
import gc
import multiprocessing
import os
import select
import signal
import subprocess
import sys
import textwrap
import threading
import time
import traceback

import psutil

PATIENCE = 30  # seconds; only a failing test waits this long
BRIEF = 0.02  # seconds: a timeout that is meant to expire, and outlasts the default patience


def shm_path(name):
    return f"/dev/shm/lwshm.{name}"


def wait_until(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.001)
    return result


def is_asleep(pid):
    """Whether its main thread is waiting in the kernel."""
    return psutil.Process(pid).status() == psutil.STATUS_SLEEPING


def await_queue(lock, *children):
    wait_until(lambda: [waiter.pid for waiter in lock.waiters()] == [c.pid for c in children])


@contextlib.contextmanager
def tracing(trace):
    """With the collector off, or the trace could raise in a finalizer of another test's garbage."""
    previous = sys.gettrace()
    gc.disable()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(previous)
        gc.enable()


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
            gc.freeze()  # a finalizer of the parent's garbage would swallow a handler's exception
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


def start_holder(fork, lock):
    """A process that has the lock, and was told of no death."""
    child = fork(hold, lock)
    assert child.receive() is False
    return child


def start_waiter(fork, lock, function=hold):
    """A process that runs `function(child, lock)`, once it stands last in the queue."""
    child = fork(function, lock)
    wait_until(lambda: pids(lock.waiters())[-1:] == [child.pid])
    return child


def finish(*children):
    """Tell each to go on, and see it end well."""
    for child in children:
        child.send()
        child.result()


def serve(*children):
    """Each of these `hold` processes gets the lock in turn, and is told of no death."""
    for child in children:
        assert child.receive() is False
        finish(child)


def is_told(lock):
    """Whether the next hold comes with the notice of a death."""
    with lock.hold(PATIENCE):
        return lock.owner_died


def pids(parties):
    return [party.pid for party in parties]


def try_lock(lock):
    """Whether the lock could be had at once. It is not kept."""
    taken = lock.acquire(False)
    if taken:
        lock.release()
    return taken


def in_thread(function, *args):
    """The future of a call in a new thread, which cannot keep a failed run from exiting."""
    future = concurrent.futures.Future()

    def run():
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Interpreter:
    """A separately started Python, which hears through `input` and answers through `print`."""

    def __init__(self, source, *args, prefix=(), env=None):
        self.process = subprocess.Popen(
            [*prefix, sys.executable, "-u", "-c", textwrap.dedent(source), *map(str, args)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **(env or {})},
        )
        self.pid = self.process.pid

    def send(self, line=""):
        self.process.stdin.write(f"{line}\n".encode())

    def receive(self):
        assert select.select([self.process.stdout], [], [], PATIENCE)[0], "it said nothing"
        line = self.process.stdout.readline()
        assert line, f"it ended with status {self.reap()}"
        return line.decode().rstrip("\n")

    def reap(self):
        return self.process.wait(PATIENCE)

    def kill(self):
        if self.process.poll() is None:
            # Under a prefix, Python is the child of a wrapper, which reaps it and then ends.
            wrapped = self.process.args[0] != sys.executable
            inner = psutil.Process(self.pid).children() if wrapped else []
            for process in inner or [self.process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self.reap()

    def end(self):
        self.kill()
        self.process.stdin.close()
        self.process.stdout.close()
