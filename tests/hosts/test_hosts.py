"""Time namespaces, subinterpreters, and an interpreter that can start no more threads."""

import importlib.util
import shutil
import subprocess

import pytest

import lwshm

from helpers.processes import finish, run_python, start_holder, wait_until

DAY = 86_400
ELSEWHEN = ["unshare", "--time", "--fork", "--monotonic"]
WAIT = """
    import sys, lwshm
    lock = lwshm.Segment(sys.argv[1]).mutex("m")
    with lock:
        print("in")
"""
LOOK = """
    import sys, lwshm
    print(lwshm.Segment(sys.argv[1]).mutex("m").waiters()[0].seconds)
"""


def elsewhen(seconds):
    prefix = [*ELSEWHEN, str(seconds)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("cannot make a time namespace")
    return prefix


@pytest.mark.parametrize(("waiter", "looker"), [(0, DAY), (DAY, 0), (DAY, 3 * DAY)])
def test_a_waits_length_is_the_same_in_every_time_namespace(segment, launch, waiter, looker):
    lock = segment.mutex("m")
    with lock:
        launch(WAIT, segment.name, prefix=elsewhen(waiter))
        before = wait_until(lambda: [w.seconds for w in lock.waiters() if w.seconds > 0])[0]
        seen = float(launch(LOOK, segment.name, prefix=elsewhen(looker)).receive())
        assert before < seen < lock.waiters()[0].seconds < DAY / 2


LATE_TASK = """
    import asyncio, atexit, sys, threading, lwshm
    segment = lwshm.Segment(sys.argv[1])

    async def wait():
        async with segment.mutex("m"):
            print("in")

    def late():
        threading.main_thread().join()
        asyncio.run(wait())

    if sys.argv[2] == "after main":
        threading.Thread(target=late).start()
    elif sys.argv[2] == "at exit":
        atexit.register(lambda: asyncio.run(wait()))
    else:
        threading.stack_size(1 << 47)  # more than there is, so that no thread can start
        asyncio.run(wait())
"""


@pytest.mark.parametrize("when", ["after main", "at exit", "no room for a thread"])
def test_a_task_waits_even_where_no_helper_can_start(segment, fork, launch, when):
    lock = segment.mutex("m")
    holder = start_holder(fork, lock)
    program = launch(LATE_TASK, segment.name, when)
    wait_until(lock.waiters)
    finish(holder)
    assert program.receive() == "in"
    assert program.reap() == 0


@pytest.mark.skipif(not lwshm.compiled, reason="the portable build has no such limit")
@pytest.mark.skipif(not importlib.util.find_spec("_testcapi"), reason="it needs _testcapi")
def test_a_second_interpreter_is_told_the_way_out():
    outcome = run_python("import _testcapi, lwshm; _testcapi.run_in_subinterp('import lwshm')")
    assert "ImportError" in outcome.stderr
    assert "--single-interpreter" in outcome.stderr
    assert "LWSHM_PURE=1" in outcome.stderr
