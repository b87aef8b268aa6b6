"""`lwshm show --pid N` with no segment, and `--stacks`, against real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import psutil
import pytest

import lwshm
import lwshm.cli.by_pid.report  # before a fork gives up the right to read it
from lwshm import sync
from lwshm._system import pins
from lwshm.cli import stacks

from helpers.processes import PATIENCE, start_holder, start_waiter, wait_until
from helpers.shell import (
    AWKWARD,
    NOBODY,
    SPELLED_OUT,
    assert_refused,
    columns,
    leave_corpse,
    needs_root,
    on_terminal,
    one_build,
    output_of,
    rows_in,
    run_forked,
)

FORK = sync.get_context("fork")
PY_SPY = shutil.which("py-spy", path=os.path.dirname(sys.executable))
HOLDER = """
    import lwshm, sys
    with lwshm.Segment(sys.argv[1]).mutex(sys.argv[2]):
        print()
        input()
"""


@pytest.fixture
def elsewhere():
    """A directory for segments, with none of other tests' in it."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        os.chmod(directory, 0o755)
        yield directory


def show(*pids, options=(), user=None):
    return run_forked("show", *(f"--pid={pid}" for pid in pids), *options, user=user)


def found_for(*pids):
    result = show(*pids, options=["--json"])
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def locks_in(found):
    return [(each["name"], lock["name"]) for each in found["segments"] for lock in each["locks"]]


def blocks_of(text):
    """The rows of each table, by its heading."""
    blocks = (block.partition("\n") for block in text.split("\n\n")[1:])
    return {heading: rows_in(table) for heading, _, table in blocks if table}


def id_of(channel):
    return os.fstat(channel.board.file.descriptor).st_ino


def state_of(channel, pid):
    [state] = [queue for queue in found_for(pid)["queues"] if queue["id"] == id_of(channel)]
    return state


def parties_of(state):
    return columns(state["parties"], "pid", "role", "doing")


def await_parties(channel, pid, *parties):
    """The state of a queue, once it has just these parties."""

    def look():
        queues = [queue for queue in found_for(pid)["queues"] if queue["id"] == id_of(channel)]
        return [q for q in queues if sorted(parties_of(q), key=str) == sorted(parties, key=str)]

    return wait_until(look)[0]


def put_all(child, queue, items):
    for item in items:
        queue.put(item)
    child.receive()


def get_and_rest(child, queue):
    child.send(queue.get())
    child.receive()


# ---- Segments


def test_it_finds_what_is_held_and_awaited_in_any_segment(segment, fork):
    with lwshm.Segment() as nameless:
        orders, stock = segment.mutex("orders"), nameless.mutex(AWKWARD)

        def hold_and_wait(child, lock):
            with stock:
                lock.acquire()

        holder = start_holder(fork, orders)
        start_holder(fork, segment.mutex("another's"))
        stuck = start_waiter(fork, orders, hold_and_wait)
        holder.stop()
        text = output_of(show(stuck.pid))
        assert text.startswith(f"Process {stuck.pid}, alive: ")
        blocks = blocks_of(text)
        assert columns(blocks[f"Segment {segment.name}"], "LOCK", "ROLE", "PID", "STATE") == [
            ("orders", "holds", str(holder.pid), "stopped"),
            ("orders", "waits", str(stuck.pid), "alive"),
        ]
        assert columns(blocks[f"Segment {nameless.name}"], "LOCK") == [(SPELLED_OUT,)]
        found = found_for(stuck.pid, holder.pid, stuck.pid)
        assert list(found) == ["processes", "segments", "queues"]
        assert columns(found["processes"], "pid", "stopped") == [
            (stuck.pid, False),
            (holder.pid, True),
        ]
        assert locks_in(found) == [(segment.name, "orders"), (nameless.name, AWKWARD)]
        narrowed = json.loads(show(stuck.pid, options=["--json", "--lock=ord*"]).stdout)
        assert locks_in(narrowed) == [(segment.name, "orders")]


@pytest.mark.parametrize("fate", ["removed", "closed"])
def test_a_segment_that_no_name_here_leads_to(fork, name, elsewhere, fate):
    path = Path(elsewhere, f"lwshm.{name}")

    def hold_elsewhere(child):
        os.environ["LWSHM_DIR"] = elsewhere
        with lwshm.Segment(name).mutex("orders"), open("lwshm.log", "w") as log:
            print("not a segment", file=log, flush=True)
            for file in psutil.Process().open_files():
                if fate == "closed" and file.path == str(path):
                    os.close(file.fd)
            child.send()
            child.receive()

    holder = fork(hold_elsewhere)
    holder.receive()
    if fate == "removed":
        path.unlink()
    assert locks_in(found_for(holder.pid)) == [(name, "orders")]


def test_a_damaged_segment_hides_no_other(segment, fork):
    with open("lwshm.torn", "wb", buffering=0) as torn:
        torn.write(Path(f"/dev/shm/lwshm.{segment.name}").read_bytes()[:20])
        holder = start_holder(fork, segment.mutex("orders"))
    result = show(holder.pid)
    assert (result.returncode, "lwshm.torn is cut off" in result.stderr) == (0, True)
    assert f"Segment {segment.name}" in blocks_of(result.stdout)


@needs_root
def test_a_host_pid_tells_two_containers_apart(segment, launch):
    prefix = ["unshare", "-pf", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs a PID namespace")
    queueing = "import lwshm.sync; queue = lwshm.sync.Queue(); queue.get()"
    sources = {"a": HOLDER.replace("input()", queueing), "b": HOLDER}
    wrappers = [launch(sources[lock], segment.name, lock, prefix=prefix) for lock in sources]
    for wrapper in wrappers:
        wrapper.receive()
    first, second = (psutil.Process(wrapper.pid).children()[0].pid for wrapper in wrappers)
    for pid, lock in (first, "a"), (second, "b"):
        found = found_for(pid)
        assert columns(found["processes"], "pid", "inner_pid") == [(pid, 1)]
        assert locks_in(found) == [(segment.name, lock)]
        [shown] = [lock for each in found["segments"] for lock in each["locks"]]
        assert shown["holders"][0]["command"].endswith(f"{segment.name} {lock}")
    wait_until(
        lambda: (
            [columns(q["parties"], "pid", "tid", "doing") for q in found_for(first)["queues"]]
            == [[(first, first, "get")]]
        )
    )


@needs_root
def test_another_users_process_is_looked_for_in_the_directory(name, fork, elsewhere, monkeypatch):
    monkeypatch.setenv("LWSHM_DIR", elsewhere)
    with lwshm.Segment(name, mode=0o644) as segment, lwshm.Segment("unused", mode=0o644):
        holder = start_holder(fork, segment.mutex("orders"))
        result = show(holder.pid, options=["--json"], user=NOBODY)
    assert (result.returncode, locks_in(json.loads(result.stdout))) == (0, [(name, "orders")])
    assert len(json.loads(result.stdout)["segments"]) == 1
    assert f"Cannot see the files of process {holder.pid}" in result.stderr


def test_a_zombie_has_its_locks_and_a_missing_process_is_an_error(fork, elsewhere, monkeypatch):
    monkeypatch.setenv("LWSHM_DIR", elsewhere)
    with lwshm.Segment("shop") as segment:
        corpse = leave_corpse(fork, segment.mutex("orders"))
        text = output_of(show(corpse.pid))
    assert text.startswith(f"Process {corpse.pid}, dead: ")
    assert columns(blocks_of(text)["Segment shop"], "STATE") == [("dead",)]
    corpse.reap()
    for pid in corpse.pid, 0, -1, 1 << 70:
        assert_refused(show(os.getpid(), pid), f"there is no process {pid}")
    assert_refused(run_forked("show"), "give --pid")


def test_a_process_with_nothing_has_its_command_kept_as_text():
    with subprocess.Popen(
        ["sh", "-c", "echo; read x", AWKWARD[:9]], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as idle:
        idle.stdout.readline()
        title, rest = output_of(show(idle.pid)).splitlines()
    assert title.endswith(r"\x1b[2J[bold")
    assert rest.startswith("Nothing")


# ---- Queues


def test_a_producer_at_a_full_queue(fork):
    queue = FORK.Queue(2)
    consumer = fork(get_and_rest, queue)
    producer = fork(put_all, queue, range(9))
    consumer.receive()
    consumer.stop()
    wait_until(queue.full)
    parties = (producer.pid, "sender", "put"), (consumer.pid, "receiver", None)
    state = await_parties(queue._channel, producer.pid, *parties)
    assert (state["kind"], state["depth"], state["maxsize"]) == ("Queue", 2, 2)
    assert 0 <= state["parties"][0]["seconds"] < PATIENCE
    heading = f"Queue {state['id']}: 2 items of 2, full"
    rows = blocks_of(output_of(show(producer.pid)))[heading]
    assert columns(rows, "ROLE", "PID", "THREAD", "DOING", "STATE") == [
        ("sender", str(producer.pid), str(producer.pid), "put", "alive"),
        ("receiver", str(consumer.pid), "-", "-", "stopped"),
    ]
    if lwshm.compiled:
        assert heading in on_terminal("show", "--pid", str(producer.pid))


def test_with_nobody_at_the_other_end_it_lists_who_has_the_queue_open(fork):
    queue = FORK.SimpleQueue()
    consumer = fork(get_and_rest, queue)
    parties = (consumer.pid, "receiver", "get"), (os.getpid(), "open", None)
    state = await_parties(queue._channel, consumer.pid, *parties)
    assert (state["kind"], state["depth"], state["maxsize"]) == ("SimpleQueue", 0, None)
    queue.put(1)
    consumer.receive()
    assert parties_of(state_of(queue._channel, consumer.pid)) == [
        (consumer.pid, "receiver", None),
        (os.getpid(), "sender", None),
    ]


def test_each_thread_at_a_shared_seat_is_shown_and_the_deads_backlog_is_not(fork):
    queue = FORK.Queue(2)

    def flood(child):
        for _ in range(2):
            queue.put(bytes(40 << 20))  # each needs the ring to itself
        threading.Thread(target=queue.put, args=[1]).start()
        queue.put(2)

    producer = fork(flood)
    waits = [(producer.pid, "sender", doing) for doing in ("room", "put", "put")]
    state = await_parties(queue._channel, producer.pid, *waits, (os.getpid(), "open", None))
    threads = {thread.id for thread in psutil.Process(producer.pid).threads()}
    assert len({party["tid"] for party in state["parties"]} & threads) == 3
    assert state["depth"] == 2
    producer.kill()
    state = state_of(queue._channel, os.getpid())
    assert (state["depth"], parties_of(state)) == (1, [(os.getpid(), "open", None)])
    assert queue.qsize() == 1


def test_a_join_and_who_has_the_task(fork):
    queue = FORK.JoinableQueue()
    queue.put(1)
    consumer = fork(get_and_rest, queue)
    consumer.receive()
    joiner = fork(lambda child: child.send(queue.join()) or child.receive())
    parties = (joiner.pid, "joiner", "join"), (consumer.pid, "receiver", "busy")
    assert await_parties(queue._channel, joiner.pid, *parties)["kind"] == "JoinableQueue"
    queue.task_done()
    joiner.receive()
    assert parties_of(state_of(queue._channel, joiner.pid))[0] == (joiner.pid, "joiner", None)


def test_a_wait_that_an_exception_ends_is_not_shown(fork):
    queue = FORK.Queue()

    def get_until_interrupted(child):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            queue.get()
        child.send()
        child.receive()

    consumer = fork(get_until_interrupted)
    parties = (consumer.pid, "receiver", "get"), (os.getpid(), "open", None)
    await_parties(queue._channel, consumer.pid, *parties)
    consumer.signal(signal.SIGINT)
    consumer.receive()
    assert parties_of(state_of(queue._channel, consumer.pid))[0] == (consumer.pid, "receiver", None)


def test_an_earlier_release_in_a_dead_waiters_seat_is_not_taken_for_it(fork):
    queue = FORK.Queue()
    consumer = fork(get_and_rest, queue)
    bystander = os.getpid(), "open", None
    await_parties(queue._channel, consumer.pid, (consumer.pid, "receiver", "get"), bystander)
    consumer.kill()
    descriptor = queue._channel.board.file.descriptor
    unsigned = pins.pin(descriptor, 0, exclusive=True)  # all that release 0.2.0 does to own it
    before = os.fstat(descriptor).st_blocks, os.pread(descriptor, 4096, 0)
    assert parties_of(state_of(queue._channel, os.getpid())) == [bystander]
    assert (os.fstat(descriptor).st_blocks, os.pread(descriptor, 4096, 0)) == before
    unsigned.close()


# ---- Pools


def stop_self():
    os.kill(os.getpid(), signal.SIGSTOP)


def test_a_pool_from_its_parent_and_from_a_worker():
    with FORK.Pool(2) as pool:
        tasks, parent = pool._crew.tasks, (os.getpid(), "parent", "get")
        workers = [psutil.Process(worker.pid) for worker in pool._pool]
        pool.apply_async(stop_self)
        [busy] = wait_until(lambda: [w.pid for w in workers if w.status() == "stopped"])
        [idle] = {worker.pid for worker in workers} - {busy}
        try:
            await_parties(
                tasks, os.getpid(), parent, (busy, "worker", "busy"), (idle, "worker", "idle")
            )
            assert 0 <= state_of(tasks, busy)["parties"][0]["seconds"] < PATIENCE
            assert parties_of(state_of(tasks, idle)) == [(idle, "worker", "idle"), parent]
            os.kill(idle, signal.SIGSTOP)
            wait_until(lambda: all(worker.status() == "stopped" for worker in workers))
            for _ in range(3):
                pool.apply_async(int)
            wait_until(lambda: tasks.size() == 3)
            assert f"Pool {id_of(tasks)}: 3 tasks queued" in blocks_of(show(os.getpid()).stdout)
        finally:
            for worker in workers:
                worker.resume()


def test_an_executor():
    with sync.ProcessPoolExecutor(1, FORK) as executor:
        worker = executor.submit(os.getpid).result()
        parties = (worker, "worker", "idle"), (os.getpid(), "parent", "get")
        state = await_parties(executor._crew().tasks, worker, *parties)
    assert (state["kind"], state["depth"]) == ("ProcessPoolExecutor", 0)


# ---- Stacks


@one_build
@pytest.mark.skipif(not PY_SPY, reason="needs py-spy")
def test_stacks(segment, launch):
    source = f"""
        import lwshm, sys
        def wait_here():
            lwshm.Segment(sys.argv[1]).mutex("orders").acquire()
        wait_here.__code__ = wait_here.__code__.replace(co_filename={AWKWARD[:9]!r})
        wait_here()
    """
    with (orders := segment.mutex("orders")):
        stuck = launch(source, segment.name)
        wait_until(orders.waiters)
        if subprocess.run([PY_SPY, "dump", f"--pid={stuck.pid}"], capture_output=True).returncode:
            pytest.skip("py-spy is not allowed here, or cannot read this Python")
        text = output_of(show(stuck.pid, options=["--stacks"]))
        assert f"Stack of {stuck.pid}, thread {stuck.pid}" in text
        assert r"  wait_here (\x1b[2J[bold:4)" in text
        found = json.loads(run_forked("show", segment.name, "--json", "--stacks").stdout)
        [stack] = [s for s in found["stacks"] if s["tid"] == stuck.pid]
        assert stack["frames"][0] == {"function": "wait_here", "file": AWKWARD[:9], "line": 4}
        assert "stacks" not in json.loads(run_forked("show", segment.name, "--json").stdout)


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (None, "py-spy is not installed"),
        ("echo 'Permission Denied: Try running again' >&2; exit 1", "the right to ptrace"),
        ("printf 'Error: no \\033version\\n\\nStack backtrace:' >&2; exit 1", r"no \x1bversion."),
        ("echo '[1]'", "is not understood"),
        ("exec /bin/sleep 60", "took over"),
    ],
)
def test_no_stacks_is_one_line_and_no_error(segment, fork, tmp_path, monkeypatch, script, reason):
    holders = [start_holder(fork, segment.mutex(name)).pid for name in "ab"]
    if script:
        Path("py-spy").write_text(f"#!/bin/sh\n{script}\n")
        Path("py-spy").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    if reason == "took over":
        monkeypatch.setattr(stacks, "_TIME_LIMIT", 0.01)
    result = show(*holders, options=["--stacks"])
    [line] = result.stderr.splitlines()
    assert (result.returncode, reason in line, "Segment" in result.stdout) == (0, True, True)
