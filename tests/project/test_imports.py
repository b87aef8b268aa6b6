"""What is imported when, and that both builds show the same modules."""

import copy
import dataclasses
import importlib
import pickle
import traceback

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import run_python


@pytest.mark.parametrize("name", sorted(set(lwshm.__all__) - {"compiled", "Holding", "Party"}))
def test_a_public_name_is_in_a_public_module(name):
    thing = getattr(lwshm, name)
    assert "._" not in thing.__module__
    assert getattr(importlib.import_module(thing.__module__), name) is thing


def test_a_traceback_points_into_the_source(segment):
    with pytest.raises(lwshm.NotOwnerError) as caught:
        segment.mutex("m").release()
    last = traceback.extract_tb(caught.tb)[-1]
    assert last.filename.endswith("lwshm/_handles/ownership.py")
    lines = (ROOT / "lwshm/_handles/ownership.py").read_text().splitlines()
    assert lines[last.lineno - 1].strip() == "raise handle.not_owner(lock)"


@pytest.mark.skipif(not lwshm.compiled, reason="`atomics` imports them")
def test_a_first_lock_needs_no_slow_import():
    source = """
        import sys
        before = set(sys.modules)
        import lwshm.sync
        with lwshm.Segment() as segment, segment.mutex("m"), lwshm.sync.Lock():
            print(*sys.modules.keys() - before)
    """
    slow = {"ctypes", "dataclasses", "hashlib", "inspect", "multiprocessing", "re", "typing"}
    imported = set(run_python(source).stdout.split())
    assert "lwshm.segment" in imported
    assert not imported & slow


def test_no_lock_operation_imports():
    source = """
        import contextlib, os, sys, threading, time, warnings
        import lwshm.sync

        segment = lwshm.Segment()
        lock = segment.mutex("m", on_owner_death=lambda _: None)
        choosy = segment.mutex("choosy", policy=lambda waiters: None)
        rw, rows = segment.rwlock("rw"), segment.mutexes("rows", 9)
        monitor, permits = segment.monitor("monitor"), segment.semaphore("permits")
        event, barrier = segment.event("event"), segment.barrier("barrier", 2)
        plain, condition = lwshm.sync.Lock(), lwshm.sync.Condition()
        sys.modules["logging"].getLogger("lwshm").disabled = True
        imported = []
        sys.addaudithook(lambda event, about: event == "import" and imported.append(about[0]))

        if not (child := os.fork()):
            lock.acquire()
            os._exit(0)
        os.waitpid(child, 0)
        with lock, rw.reader, rows.hold_keys("a", "b"), permits.hold(detached=True), plain:
            assert lock.owner_died and lock.holders() and not lock.waiters() and rw.upgrade()
            with contextlib.suppress(lwshm.LockTimeoutError), permits.hold(0.01):
                pass
        lock.request().cancel()
        with monitor, condition:
            monitor.wait(0.01), condition.wait(0.01), event.wait(0.01)
        with contextlib.suppress(threading.BrokenBarrierError):
            barrier.wait(0.01)
        visit = lambda: choosy.acquire() and choosy.release()
        threads = [threading.Thread(target=visit) for _ in range(2)]
        with choosy:
            for thread in threads:
                thread.start()
            while len(choosy.waiters()) < 2:
                time.sleep(0.001)
        for thread in threads:
            thread.join()
        print(imported)
    """
    outcome = run_python(source)
    assert (outcome.stdout, outcome.stderr) == ("[]\n", "")


def test_a_party_is_a_frozen_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Named(lwshm.Party):
        name: str = "nobody"

    party = lwshm.Party(1, 2, "write", app_data=0, alive=True, seconds=None)
    assert dataclasses.astuple(party) == (1, 2, "write", 0, True, None)
    assert dataclasses.replace(party, pid=9).pid == 9
    assert dataclasses.astuple(Named(*dataclasses.astuple(party)))[-1] == "nobody"
    assert {party, copy.copy(party), pickle.loads(pickle.dumps(party))} == {party}
    assert repr(party) == "Party(pid=1, tid=2, mode='write', app_data=0, alive=True, seconds=None)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        party.pid = 3
    with pytest.raises(TypeError):
        lwshm.Party(1, pid=1)


def test_a_fork_waits_for_another_threads_first_map_file():
    source = """
        import os, sys, threading, time, lwshm

        class Slow:
            def find_spec(self, name, *_):
                if name == "lwshm._names.claims" and os.getpid() == parent:
                    is_importing.set()
                    time.sleep(0.2)

        segment, is_importing, parent = lwshm.Segment(), threading.Event(), os.getpid()
        sys.meta_path.insert(0, Slow())
        threading.Thread(target=lambda: segment.map_file("one", size=8)).start()
        is_importing.wait()
        if not os.fork():
            segment.map_file("other", size=8)
            os._exit(0)
        print(os.wait()[1])
    """
    assert run_python(source).stdout == "0\n"
