"""Nothing depends on a name that gevent, eventlet or a test tool replaces."""

import ast
import asyncio
import contextlib
import textwrap
from pathlib import Path

import freezegun
import pytest
import time_machine
from pyfakefs.fake_filesystem_unittest import Patcher

import lwshm
from lwshm import sync

from helpers import ROOT
from helpers.loops import run, use
from helpers.processes import BRIEF, finish, is_told, start_holder, wait_until
from helpers.storage import ignore_death, is_free

PATCHES = {
    "gevent": "import gevent.monkey; gevent.monkey.patch_all(); from gevent import spawn",
    "eventlet": "import eventlet; eventlet.monkey_patch(); from eventlet import spawn",
}
PRELUDE = """
import sys, threading
segment = lwshm.Segment(sys.argv[1])
x, y = segment.mutex("x"), segment.mutex("y")

def finish(function):
    greenlet = spawn(function)
    return greenlet.get() if hasattr(greenlet, "get") else greenlet.wait()
"""


@pytest.fixture(params=[f"{name} {order}" for name in PATCHES for order in ("before", "after")])
def green(request, launch, segment):
    name, order = request.param.split()
    lines = [PATCHES[name], "import lwshm"][:: 1 if order == "before" else -1]
    head = "\n".join(["import warnings; warnings.simplefilter('ignore')", *lines, PRELUDE])
    return lambda source: launch(head + textwrap.dedent(source), segment.name)


def test_a_greenlets_end_frees_no_other_greenlets_lock(green, segment, fork):
    program = green("""
        import gc
        a_may_end, b_is_in, b_may_end = (threading.Event() for _ in range(3))

        def a():
            with x:
                pass
            spawn(b)
            b_is_in.wait()

        def b():
            with y:
                b_is_in.set()
                b_may_end.wait()

        def second():
            try:
                y.acquire()
            except lwshm.DeadlockError:
                return "refused"

        finish(a)
        gc.collect()
        print(finish(second))
        input()
        b_may_end.set()
        finish(lambda: None)
        finish(lambda: None)
        print(y.locked())
    """)
    assert program.receive() == "refused"
    assert not is_free(fork, segment.mutex("y"))
    program.send()
    assert program.receive() == "False"
    assert not is_told(segment.mutex("y"))


def test_a_green_thread_is_no_thread_and_its_end_frees_nothing(green, segment, fork):
    program = green("""
        thread = threading.Thread(target=x.acquire)
        thread.start()
        thread.join()
        print("ended")
        input()
        x.release()
        print("released")
    """)
    program.receive()
    assert not is_free(fork, segment.mutex("x"))
    program.send()
    assert program.receive() == "released"


def test_a_waiting_task_does_not_block_its_loop(green, segment, fork):
    holder = start_holder(fork, segment.mutex("x"))
    program = green("""
        import asyncio

        async def main():
            async def wait():
                async with x:
                    print("in")

            waiter = asyncio.ensure_future(wait())
            await asyncio.sleep(0.01)
            print("running")
            await waiter

        asyncio.run(main())
    """)
    assert program.receive() == "running"
    finish(holder)
    assert program.receive() == "in"


STOPPED_CLOCKS = {
    "freezegun": lambda: freezegun.freeze_time("2020-01-01"),
    "time-machine": lambda: time_machine.travel(0, tick=False),
}


@pytest.mark.parametrize("tool", STOPPED_CLOCKS)
def test_timeouts_run_out_under_a_stopped_clock(segment, fork, tool):
    def wait(_):
        condition, monitor = sync.Condition(), segment.monitor("monitor")
        with STOPPED_CLOCKS[tool](), condition, monitor:
            assert not condition.wait_for(lambda: False, BRIEF)
            assert not monitor.wait_for(lambda: False, BRIEF)
            assert not sync.Event().wait(BRIEF)
            assert not lock.acquire(timeout=BRIEF)
            with pytest.raises(lwshm.LockTimeoutError):
                run(use(lock.hold(BRIEF)))

    lock = segment.mutex("m")
    with lock:
        fork(wait).result()


def test_a_task_finds_a_death_under_a_stopped_clock(segment, fork):
    def wait(_):
        with freezegun.freeze_time("2020-01-01"):
            return asyncio.run(use(lock, lambda: lock.owner_died))

    lock = segment.mutex("m", on_owner_death=ignore_death)
    holder, waiter = start_holder(fork, lock), fork(wait)
    wait_until(lock.waiters)
    holder.kill()
    assert waiter.result() is True


def test_locks_are_real_under_a_fake_file_system(segment, fork):
    def work(_):
        with Patcher(), lwshm.Segment(segment.name) as again:
            assert not again.mutex("held").acquire(False)
            with again.map_file(path, 8) as region, region.mutex(0), sync.Lock():
                again.buffer("grows", 1 << 22)
            return is_told(again.mutex("left", on_owner_death=ignore_death))

    path = str(Path("real.bin").resolve())
    start_holder(fork, segment.mutex("left")).kill()
    with segment.mutex("held"):
        assert fork(work).result() is True


def test_the_library_imports_no_module_that_is_commonly_patched():
    patched = {"os", "time", "threading", "_thread", "fcntl", "select", "socket", "signal", "queue"}
    allowed = {
        "build": {"os"},  # at import only, and on any system
        "ffi": {"os"},  # likewise
        "unpatched": {"os"},  # for what only handles text
        "segment": {"os"},  # for a type
        "barrier": {"threading"},  # for its exception
        "pipe": {"select"},  # so that gevent can run other greenlets during a `get`
        "_queues": {"queue"},  # for its exceptions
        "_tether": {"signal"},  # for its constants
    }
    hosted = {"_pools", "_manager", "_install"}  # they work among the original's own threads
    package = ROOT / "lwshm"
    found = {}
    for path in package.rglob("*.py"):
        tree = ast.parse(path.read_text())
        with contextlib.suppress(StopIteration):  # what only mypy imports does not count
            tree.body.remove(
                next(n for n in tree.body if "if TYPE_CHECKING" in ast.unparse(n)[:16])
            )
        names = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module.partition(".")[0])
        extra = names & patched - allowed.get(path.stem, set())
        if extra and path.relative_to(package).parts[0] != "cli" and path.parent.name not in hosted:
            found[path.stem] = extra
    assert found == {}
