"""The recipes of docs/manual/web-servers.md, under real servers on loopback."""

import contextlib
import http.client
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import lwshm

from helpers import ROOT
from helpers.processes import PATIENCE, in_thread, pids, shm_path, try_lock, wait_until
from helpers.sync import slow

EXAMPLES, APPS = ROOT / "examples" / "web", ROOT / "tests" / "programs" / "web"
CLIENTS, REQUESTS = 6, 15  # of a burst; each client makes that many, one after another
PRICE = 25
POOL = 40  # FastAPI's threads
GONE = FileNotFoundError, ProcessLookupError


def gunicorn(module, *options, workers=2):
    program = [sys.executable, "-m", "gunicorn", "--bind", "fd://{fd}"]
    return [*program, "--workers", str(workers), *options, module]


def uwsgi(*options):
    program = [str(Path(sys.executable).with_name("uwsgi")), "--http-socket", "fd://{fd}"]
    return [*program, "--master", "-p2", *options]


def uvicorn(workers):
    program = [sys.executable, "-m", "uvicorn", "--fd", "{fd}", "--no-access-log"]
    # Its supervisor would kill a stopped worker before the test does.
    patience = ["--timeout-worker-healthcheck", str(PATIENCE)]
    return [*program, *patience, "--workers", str(workers), "serve_api:app"]


def environment(name, **more):
    path = [str(APPS), str(EXAMPLES), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(path),
        "PYTHONDONTWRITEBYTECODE": "1",
        "TICKETS_SEGMENT": name,
        **more,
    }


def states_of_threads(pid):
    """Empty once the process has gone."""
    states, tasks = set(), Path(f"/proc/{pid}/task")
    with contextlib.suppress(*GONE):
        for tid in os.listdir(tasks):
            with contextlib.suppress(*GONE):
                states.add((tasks / tid / "stat").read_text().rpartition(")")[2].split()[0])
    return states


def is_stopped(pid):
    return states_of_threads(pid) == {"T"}


def segments_of(pid):
    """By inode, since a segment may have been mapped before it had a name."""
    try:
        maps = Path(f"/proc/{pid}/maps").read_text().splitlines()
    except GONE:
        return set()
    inodes = {int(line.split()[4]) for line in maps if " /dev/shm/" in line}
    with os.scandir("/dev/shm") as entries:
        files = [entry.name for entry in entries if entry.inode() in inodes]
    return {file.removeprefix("lwshm.") for file in files if file.startswith("lwshm.")}


class Server:
    """It inherits a socket that already listens, so a request just waits for it to start."""

    def __init__(self, command, env):
        self.log = Path("server.log").resolve()
        # gunicorn puts a control socket in one of these.
        env = {**env, "HOME": os.getcwd(), "XDG_RUNTIME_DIR": os.getcwd()}
        with socket.create_server(("127.0.0.1", 0)) as listener, self.log.open("w") as log:
            self.port = listener.getsockname()[1]
            self.process = subprocess.Popen(
                [word.format(fd=listener.fileno()) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=env,
                pass_fds=[listener.fileno()],
                start_new_session=True,
            )

    def send(self, path):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        connection.request("POST", path, headers={"Connection": "close"})
        return contextlib.closing(connection)

    def ask(self, path):
        with self.send(path) as connection:
            return answer(connection)

    def burst(self, *paths):
        """Starts the clients. Gives a function that waits for all their answers."""

        def client(path):
            return [int(self.ask(path)) for _ in range(REQUESTS)]

        clients = [in_thread(client, paths[i % len(paths)]) for i in range(CLIENTS)]
        return lambda: [number for client in clients for number in client.result()]

    def descendants(self):
        return [child.pid for child in psutil.Process(self.process.pid).children(recursive=True)]

    @contextlib.contextmanager
    def stalled(self, path):
        """Gives the worker that has stopped in that request, and kills it at the end."""
        with self.send(path):
            [pid] = wait_until(lambda: list(filter(is_stopped, self.descendants())))
            yield pid
            os.kill(pid, signal.SIGKILL)

    @contextlib.contextmanager
    def without(self, pid):
        """Requests go to the other worker."""
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: is_stopped(pid))
        yield
        os.kill(pid, signal.SIGCONT)

    def both_workers(self, path="/pid"):
        one = int(self.ask(path))
        with self.without(one):
            return {one, int(self.ask(path))}

    def end(self):
        print(self.log.read_text())  # shown if the test has failed
        if self.process.returncode is not None:
            return
        os.killpg(self.process.pid, signal.SIGSTOP)  # so that it starts nothing more
        family = [self.process.pid, *self.descendants()]
        segments = set().union(*map(segments_of, family))
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        wait_until(lambda: all(states_of_threads(pid) <= {"Z", "X"} for pid in family))
        for name in segments:  # a kill leaves even the temporary ones
            Path(shm_path(name)).unlink(missing_ok=True)


def answer(connection):
    with connection.getresponse() as response:
        text = response.read().decode()
    assert response.status == 200, text
    return text


@pytest.fixture
def serve(segment):
    servers = []

    def start(command, **env):
        if command[0].endswith("uwsgi") and sys.version_info >= (3, 15):
            pytest.skip("uWSGI does not compile for this Python")
        servers.append(Server(command, environment(segment.name, **env)))
        return servers[-1]

    yield start
    for server in servers:
        server.end()


def waiting_with(pid):
    """The processes that wait for a lock in any segment that this one has open."""
    found = set()
    for name in segments_of(pid):
        with lwshm.Segment(name, create=False) as segment:
            for state in segment.snapshot().locks:
                found.update(pids(state.waiters))
    return found


def count_through_a_kill(server, *paths, stall="/stall", pid="/pid", is_replaced=True):
    """The last number served, having seen each one up to it exactly once."""
    workers = server.both_workers(pid)
    numbers = server.burst(*paths)()
    with server.stalled(stall) as victim:
        [survivor] = workers - {victim}
        answers = server.burst(*paths)
        wait_until(lambda: survivor in waiting_with(victim))
    numbers += answers()
    if is_replaced:
        with server.without(survivor):
            numbers.append(int(server.ask(paths[0])))
        numbers += server.burst(*paths)()
    assert sorted(numbers) == list(range(1, len(numbers) + 1))
    return len(numbers)


def books(segment):
    return list(segment.buffer("books", 2 * 8).cast("q"))


# ---- WSGI

WORKERS = {"sync": [], "gthread": ["--threads", "4"], "gevent": ["-k", "gevent"]}


def cases(commands, *, quick):
    return [
        pytest.param(command, id=label, marks=[] if label in quick else slow)
        for label, command in commands.items()
    ]


def importing_once(module):
    return {
        **{f"{kind}-preload": gunicorn(module, *WORKERS[kind], "--preload") for kind in WORKERS},
        "uwsgi": uwsgi("--module", module),
        "uwsgi-threads": uwsgi("--module", module, "--threads", "4"),
    }


def importing_in_each_worker(module):
    return {
        **{kind: gunicorn(module, *WORKERS[kind]) for kind in WORKERS},
        "uwsgi-lazy": uwsgi("--module", module, "--lazy-apps"),
    }


@pytest.mark.parametrize(
    "command",
    cases(
        importing_once("serve_tickets") | importing_in_each_worker("serve_tickets"),
        quick={"gevent"},
    ),
)
def test_a_named_lock_keeps_the_books_through_a_kill(serve, segment, command):
    sold = count_through_a_kill(serve(command), "/")
    assert books(segment) == [sold, sold * PRICE]  # the victim's half of a sale was undone


@pytest.mark.parametrize("command", cases(importing_once("serve_hits"), quick={"uwsgi"}))
def test_a_sync_lock_made_before_the_fork_keeps_the_count_through_a_kill(serve, command):
    server = serve(command)
    count_through_a_kill(server, "/")
    assert "OwnerDiedWarning" in server.log.read_text()


@slow
def test_a_sync_lock_made_in_each_worker_excludes_nobody(serve):
    server = serve(gunicorn("serve_hits"))
    for pid in server.both_workers():
        with server.without(pid):
            assert server.ask("/") == "1"


@pytest.mark.parametrize(
    "options",
    cases({"patched first": [], "imported first": ["--preload"]}, quick={"patched first"}),
)
def test_a_request_keeps_its_lock_when_an_overlapping_greenlet_ends(serve, segment, options):
    server = serve(gunicorn("serve_greenlets", "-k", "gevent", *options, workers=1))
    stage, y = segment.buffer("stage", 1), segment.mutex("y")
    with server.send("/first") as first:
        wait_until(lambda: stage[0] == 1)
        with server.send("/second") as second:
            answer(first)
            wait_until(lambda: stage[0] == 2)
            assert not try_lock(y)
            assert server.ask("/barge") == "DeadlockError"
            assert server.ask("/follow") == "False"
            answer(second)
    assert try_lock(y)


# ---- Subinterpreters


def two_mounts(*options):
    mounts = [f"--mount={place}={APPS / 'serve_tickets.py'}" for place in ("/a", "/b")]
    return uwsgi(*mounts, "--manage-script-name", *options)


@pytest.mark.skipif(not lwshm.compiled, reason="the portable build has no such limit")
def test_a_second_interpreter_is_told_the_ways_out(serve):
    server = serve(two_mounts())
    assert server.process.wait(PATIENCE) > 0
    [message] = re.findall(r"^ImportError: lwshm.*", server.log.read_text(), re.MULTILINE)
    assert "--single-interpreter" in message
    assert "LWSHM_PURE=1" in message


@slow
@pytest.mark.parametrize(
    ("options", "env"),
    [
        pytest.param(["--single-interpreter"], {}, id="single-interpreter"),
        pytest.param([], {"LWSHM_PURE": "1"}, id="portable"),
        pytest.param(["--threads", "4"], {"LWSHM_PURE": "1"}, id="portable-threads"),
    ],
)
def test_each_way_out_lets_two_mounts_share_a_lock(serve, segment, options, env):
    server = serve(two_mounts(*options), **env)
    sold = count_through_a_kill(server, "/a/", "/b/", stall="/b/stall", pid="/a/pid")
    assert books(segment) == [sold, sold * PRICE]


# ---- FastAPI

DEPENDENCIES = {"async def": "/tickets", "def": "/tickets-in-pool"}


@pytest.mark.parametrize("path", cases(DEPENDENCIES, quick={"def"}))
def test_a_dependency_keeps_the_books_through_a_kill(serve, segment, path):
    # The supervisor may be waiting out its patience with the victim, and so replace it late.
    sold = count_through_a_kill(serve(uvicorn(2)), path, stall=f"{path}/stall", is_replaced=False)
    assert books(segment) == [sold, sold * PRICE]


KEEPER = """
    import pickle
    from lwshm import sync

    permits = sync.Semaphore(2)
    print(pickle.dumps(permits).hex())
    while True:
        input()
        taken = sum(permits.acquire(False) for _ in range(100))
        for _ in range(taken):
            permits.release()
        print(taken)
"""


@slow
def test_a_dependency_returns_exactly_its_permit(launch, serve):
    def free_permits():
        keeper.send()
        return int(keeper.receive())

    keeper = launch(KEEPER)
    server = serve(uvicorn(2), PERMITS=keeper.receive())
    server.both_workers()
    assert set(server.burst("/permits")()) <= {0, 1}
    assert free_permits() == 2
    with server.stalled("/permits/stall"):
        assert set(server.burst("/permits")()) == {0}
        assert free_permits() == 1
    wait_until(lambda: free_permits() != 1)
    assert set(server.burst("/permits")()) <= {0, 1}
    assert free_permits() == 2


@contextlib.contextmanager
def crowd(server, segment, path, queued):
    """More requests than the pool has threads, all let loose on the lock at once."""
    lock, arrivals = segment.mutex("books lock"), segment.buffer("arrivals", 8).cast("q")
    with contextlib.ExitStack() as stack:
        with lock:
            expected = arrivals[0] + POOL + 10
            connections = [stack.enter_context(server.send(path)) for _ in range(POOL + 10)]
            wait_until(lambda: arrivals[0] == expected and len(lock.waiters()) == queued)
        yield connections


@slow
def test_a_crowd_starves_the_pool_unless_it_waits_on_the_loop(serve, segment):
    server, lock = serve(uvicorn(1)), segment.mutex("books lock")
    for path, queued in [("/tickets", POOL + 10), ("/tickets-in-pool", 8)]:
        with crowd(server, segment, path, queued) as connections:
            assert len({answer(connection) for connection in connections}) == POOL + 10
    before = books(segment)
    with crowd(server, segment, "/no-turnstile", POOL):
        # Every thread waits for a holder whose endpoint needs a thread.
        wait_until(lambda: lock.holders() and len(lock.waiters()) == POOL)
        assert books(segment) == before


# ---- Fixtures, and the page


def test_an_async_fixture_yields_inside_a_detached_hold(name):
    Path("pytest.ini").write_text("[pytest]\nasyncio_default_fixture_loop_scope = function\n")
    options = ["-c", "pytest.ini", "--noconftest", "-p", "pytest_asyncio.plugin"]
    files = [EXAMPLES / "test_tickets.py", APPS / "fixture_cases.py"]
    outcome = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *files],
        env=environment(name, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", PYTEST_ADDOPTS=""),
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    assert "3 passed" in outcome.stdout


def test_the_page_shows_the_examples_as_they_are():
    page = (ROOT / "docs/manual/web-servers.md").read_text()
    # Not "python": these are modules for a server, and would not run as one script.
    shown = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert sorted(shown) == sorted(file.read_text() for file in EXAMPLES.glob("*.py"))
