"""However a lock reaches another process, it is the same lock, and that process a new contender."""

import os
import pickle
import shutil
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import pytest

import lwshm

from helpers.locks import every_kind, in_and_out_of_the_segment
from helpers.processes import (
    PATIENCE,
    finish,
    hold,
    in_thread,
    pids,
    shm_path,
    start_waiter,
    try_lock,
    wait_until,
)

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can become other users")

ALICE, BOB, STRANGER = 61001, 61002, 61003
TEAM = 61000

COUNTING = """
    import sys, threading, time, lwshm

    name, method, threads, rounds = sys.argv[1:]
    region = lwshm.Segment(name).map_file("counter.bin")
    counter = region.buf.cast("q")
    whole = getattr(region, method)(0)
    writer, reader = getattr(whole, "writer", whole), getattr(whole, "reader", whole)
    torn = []

    def count():
        for _ in range(int(rounds)):
            with writer:
                counter[1] = seen = counter[1] + 1
                time.sleep(0)  # lets another thread run, if the lock would
                counter[2] = seen
            with reader:
                if counter[1] != counter[2]:
                    torn.append(seen)

    print(lwshm.compiled)
    workers = [threading.Thread(target=count) for _ in range(int(threads))]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    print(len(torn))
"""


@pytest.mark.parametrize("method", ["mutex", "rwlock"])
@pytest.mark.parametrize("builds", ["same", "mixed"])
def test_interpreters_with_threads_keep_an_exact_counter(segment, launch, method, builds):
    threads, rounds = 3, 100
    region = segment.map_file("counter.bin", size=24)
    whole, counter = getattr(region, method)(0), region.buf.cast("q")
    gate = getattr(whole, "writer", whole)
    environments = [{}] * 4
    if builds == "mixed":
        environments = [{"LWSHM_PURE": "0"}, {"LWSHM_PURE": "1", "PYTHON_GIL": "1"}] * 2
    with gate:
        workers = [
            launch(COUNTING, segment.name, method, threads, rounds, env=env) for env in environments
        ]
        compiled = [worker.receive() for worker in workers]
        if builds == "mixed" and compiled != ["True", "False"] * 2:
            assert not lwshm.compiled
            pytest.skip("the compiled build is not installed")
        wait_until(lambda: len(gate.waiters()) == threads * len(workers))
    for _ in range(len(workers) * threads):  # in stages, so that only a standstill times out
        goal = min(counter[1] + rounds, len(workers) * threads * rounds)
        wait_until(lambda goal=goal: counter[1] >= goal)
    assert [worker.receive() for worker in workers] == ["0"] * len(workers)
    assert [worker.reap() for worker in workers] == [0] * len(workers)
    assert counter.tolist()[1:] == [len(workers) * threads * rounds] * 2


POOL_PROGRAM = """
    import multiprocessing, sys, lwshm

    def attempt(handle, path):
        lock = eval(path, {"it": handle})
        taken = lock.acquire(blocking=False)
        if taken:
            lock.release()
        return taken

    def pass_through(lock):
        with lock:
            pass

    if __name__ == "__main__":
        context = multiprocessing.get_context(sys.argv[1])
        segment = lwshm.Segment(*sys.argv[2:])
        region = segment.map_file("rows.bin", size=64)
        tasks = [
            (segment.mutex("orders"), "it"),
            (segment.rwlock("table"), "it.writer"),
            (segment.rwlock("index").writer, "it"),
            (segment.mutexes("rows", 4), "it[2]"),
            (region.rwlocks(2, 0, 16), "it[1].writer"),
            (region, "it.mutex(40)"),
            (segment, "it.mutex('stock')"),
        ]
        with context.Pool(1) as pool:
            for handle, path in tasks:
                with eval(path, {"it": handle}):
                    assert not pool.apply(attempt, (handle, path)), (handle, "was copied")
                assert pool.apply(attempt, (handle, path)), handle
            pool.close()
            pool.join()
        lock = segment.mutex("orders")
        with lock:
            process = context.Process(target=pass_through, args=(lock,))
            process.start()
            while [waiter.pid for waiter in lock.waiters()] != [process.pid]:
                process.join(0.001)
                assert process.is_alive()
        process.join()
        print(segment.name, process.exitcode)
"""


@pytest.mark.parametrize("start_method", ["fork", "spawn", "forkserver"])
@pytest.mark.parametrize("lifetime", ["named", "temporary"])
def test_a_task_argument_is_the_same_lock(name, start_method, lifetime):
    Path("program.py").write_text(textwrap.dedent(POOL_PROGRAM))
    command = [sys.executable, "program.py", start_method, *([name] if lifetime == "named" else [])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, "")
    used_name, exit_code = done.stdout.split()
    assert exit_code == "0"
    assert os.path.exists(shm_path(used_name)) is (lifetime == "named")


FORKING_IN_A_BLOCK = """
    import os, signal, sys, lwshm

    segment, fate = lwshm.Segment(sys.argv[1]), sys.argv[2]
    mutex, rows = segment.mutex("orders"), segment.mutexes("rows", 2)
    reader, writer = segment.rwlock("read").reader, segment.rwlock("written").writer
    with mutex, reader, reader, writer.hold(), rows.hold(0, 1):
        pid = os.fork()
        if pid:
            print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            input()
        elif fate == "exits":
            sys.exit(0)
        elif fate == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize(("fate", "status"), [("leaves", 0), ("exits", 0), ("dies", -9)])
def test_a_child_forked_in_a_block_cannot_end_the_parents_hold(segment, launch, fate, status):
    parent = launch(FORKING_IN_A_BLOCK, segment.name, fate)
    assert int(parent.receive()) == status
    locks = [segment.mutex("orders"), *segment.mutexes("rows", 2)]
    locks += [segment.rwlock("read").writer, segment.rwlock("written").writer]
    for lock in locks:
        assert not try_lock(lock)
        assert pids(lock.holders()) == [parent.pid]
    parent.send()
    assert parent.reap() == 0
    assert all(try_lock(lock) for lock in locks)


@in_and_out_of_the_segment
def test_a_child_forked_in_a_block_waits_for_its_parent(subject, fork):
    with subject.lock():
        child = start_waiter(fork, subject.rival())
        assert pids(subject.lock().holders()) == [os.getpid()]
    assert child.receive() is False


@every_kind
def test_a_fork_leaves_other_threads_holds_and_places_alone(subject, fork):
    lock, rival = subject.lock(), subject.rival()
    let_go = threading.Event()

    def keep(handle):
        with handle:
            let_go.wait(PATIENCE)
            return handle.owner_died

    def contend(child):
        # A new thread may be given the identity of one that the fork left behind.
        return try_lock(rival), in_thread(try_lock, rival).result(PATIENCE)

    holding = in_thread(keep, lock)
    holders = wait_until(lock.holders)
    waiting = in_thread(keep, rival)
    (waiter,) = wait_until(lock.waiters)
    try:
        assert fork(contend).result() == (False, False)
        assert lock.holders() == holders
        assert [party.tid for party in lock.waiters()] == [waiter.tid]
    finally:
        let_go.set()
    assert holding.result(PATIENCE) is waiting.result(PATIENCE) is False


def become(user, group=TEAM):
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


@in_and_out_of_the_segment
@pytest.mark.parametrize("user", [None, pytest.param(ALICE, marks=needs_root)])
@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_each_forked_worker_is_a_new_contender(subject, fork, user):
    def work(child, lock):
        if user is not None:
            become(user)
        hold(child, lock)

    lock, rival = subject.lock(), subject.rival()
    assert try_lock(lock)  # so that there is a slot to inherit by mistake
    first = fork(work, rival)
    assert first.receive() is False
    second = start_waiter(fork, lock, work)
    assert not try_lock(lock)
    first.kill()
    assert second.receive() is True
    assert pids(lock.holders()) == [second.pid]
    finish(second)
    assert try_lock(rival)


DAEMON = """
    import os, sys, lwshm

    segment = lwshm.Segment(sys.argv[1])
    own, others = segment.map_file("table.bin").mutex(0), segment.mutex("others")
    with own:
        print("holding")
        input()
        os.closerange(3, 4096)
        if sys.argv[2] == "reused":
            files = [os.open("log", os.O_RDWR | os.O_CREAT) for _ in range(32)]
        try:
            print(others.acquire(timeout=0.05))
        except lwshm.LwshmError as error:
            print(error)
        input()
    print("released")
    input()
    with others:
        print(others.owner_died)
"""


@pytest.mark.parametrize("numbers", ["vacant", "reused"])
@pytest.mark.parametrize("unlinked", [False, True])
def test_closing_every_descriptor_loses_no_hold_and_steals_none(segment, launch, numbers, unlinked):
    own, others = segment.map_file("table.bin", size=4).mutex(0), segment.mutex("others")
    daemon = launch(DAEMON, segment.name, numbers)
    assert daemon.receive() == "holding"
    if unlinked:
        segment.unlink()
    with others:
        daemon.send()
        answer = daemon.receive()
        assert answer == "False" or (unlinked and "closed lwshm's descriptor" in answer)
        assert pids(others.holders()) == [os.getpid()]
        assert not try_lock(own)
        assert pids(own.holders()) == [daemon.pid]
    daemon.send()
    assert daemon.receive() == "released"
    assert try_lock(own)
    assert try_lock(others)
    if not unlinked:
        daemon.send()
        assert daemon.receive() == "False"
    if numbers == "reused":
        assert Path("log").read_bytes() == b""


@pytest.fixture(scope="module")
def container():
    """The command prefix that makes a process pid 1 of a namespace of its own."""
    prefix = ["unshare", "-pf" if os.geteuid() == 0 else "-Urpf", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("cannot make a pid namespace")
    return prefix


CONTAINED = """
    import os, pickle, sys, warnings
    warnings.simplefilter("ignore")
    lock = pickle.loads(bytes.fromhex(sys.argv[1]))
    with lock:
        print(os.getpid(), lock.owner_died)
        input()
"""


@every_kind
def test_processes_that_are_all_pid_1_exclude_and_outlive_each_other(subject, launch, container):
    def start(lock):
        return launch(CONTAINED, pickle.dumps(lock).hex(), prefix=container)

    lock, rival = subject.lock(), subject.rival()
    first = start(lock)
    assert first.receive() == "1 False"
    second = start(rival)
    wait_until(lock.waiters)
    assert not rival.acquire(timeout=0.05)
    assert len(lock.holders()) == len(lock.waiters()) == 1
    first.kill()
    assert second.receive() == f"1 {subject.kind.mode == 'write'}"
    second.kill()
    # This one starts after the holder's death, with the very same pid.
    assert start(lock).receive() == "1 True"


def hold_as(child, user, name, options):
    become(user)
    os.umask(0o077)
    hold(child, lwshm.Segment(name, **options).mutex("orders"))


def refusal_of(child, user, group, name, options):
    become(user, group)
    with pytest.raises(PermissionError) as caught:
        lwshm.Segment(name, **options)
    return str(caught.value)


@needs_root
@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_two_users_share_a_segment_through_its_mode(name, fork):
    shared = {"mode": 0o660}
    alice = fork(hold_as, ALICE, name, shared)
    assert alice.receive() is False
    bob = fork(hold_as, BOB, name, shared)
    wait_until(lambda: pids(inspect(fork, name).waiters) == [bob.pid])
    assert pids(inspect(fork, name).holders) == [alice.pid]
    alice.kill()
    assert bob.receive() is True
    assert name in fork(refusal_of, STRANGER, STRANGER, name, shared).result()


def inspect(fork, name):
    """From a child, so that later ones do not inherit root's access to the segment."""
    return fork(lambda _: lwshm.Segment(name, mode=0o660).snapshot().locks[0]).result()


@needs_root
@pytest.mark.parametrize("options", [{}, {"mode": 0o660}], ids=["default", "asking"])
def test_a_segment_is_private_to_its_user_by_default(name, fork, options):
    assert fork(hold_as, ALICE, name, {}).receive() is False
    assert "mode" in fork(refusal_of, BOB, TEAM, name, options).result()


@needs_root
@pytest.mark.parametrize("user", [BOB, 0])
@pytest.mark.parametrize("planted", ["segment", "empty file"])
def test_a_name_planted_by_another_user_is_not_trusted(name, fork, user, planted):
    path = Path(shm_path(name))
    if planted == "segment":
        lwshm.Segment(name).close()
    else:
        path.touch()
    os.chown(path, STRANGER, STRANGER)
    path.chmod(0o666)
    before = path.read_bytes()
    assert str(STRANGER) in fork(refusal_of, user, TEAM, name, {}).result()
    assert path.read_bytes() == before
