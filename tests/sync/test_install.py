"""Reaching a whole program: the module's names, `install`, and `die_with_parent`."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys

import psutil
import pytest

from lwshm import sync

from helpers import ROOT
from helpers.processes import run_python, wait_until
from helpers.sync import METHODS, PROGRAMS, run_cleanly


def test_one_changed_import_is_enough():
    assert set(multiprocessing.__all__) <= set(sync.__all__) <= set(dir(sync))
    source = """
        import os
        from lwshm import WorkerDiedError, sync as multiprocessing
        from lwshm.sync import *

        assert multiprocessing.get_start_method(allow_none=True) is None
        multiprocessing.set_start_method("spawn")
        with multiprocessing.Pool(1) as pool:
            print(pool.apply(multiprocessing.get_start_method))
            try:
                pool.apply(os._exit, (3,))
            except WorkerDiedError as error:
                print(error.exitcode)
        made = Queue(), Value("i").get_lock(), Pipe()[0]
        print(*{type(each).__module__[:5] for each in made}, multiprocessing.connection.wait([], 0))
    """
    assert run_python(source).stdout.split() == ["spawn", "3", "lwshm", "[]"]


def test_the_manual_has_a_row_for_every_name():
    page = (ROOT / "docs/manual/multiprocessing.md").read_text()
    first_cells = "".join(line.split("|")[1] for line in page.splitlines() if line.startswith("|"))
    assert [name for name in multiprocessing.__all__ if f"`{name}`" not in first_cells] == []


@pytest.mark.parametrize("method", METHODS)
def test_install_reaches_every_context_and_descendant(method):
    run_cleanly("families.py", "installs", method)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("program", ["own_managers", "subclasses"])
def test_install_reaches_the_programs_own_classes(program, method):
    run_cleanly("families.py", program, method)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("program", ["tethered_context", "tethered_install"])
def test_children_end_with_their_parent_and_not_with_its_thread(program, method):
    command = [sys.executable, PROGRAMS / "families.py", program, method]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as parent:
        try:
            *children, bystander = (
                psutil.Process(int(p)) for p in parent.stdout.readline().split()
            )
            assert len(children) == 6 and not any(map(has_ended, children))
            parent.kill()
            wait_until(lambda: all(map(has_ended, children)))
            assert not has_ended(bystander)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)


def test_a_tether_goes_with_its_child_and_spares_the_others():
    context = sync.get_context("fork", die_with_parent=True)
    may_end = context.Event()
    stayer = context.Process(target=may_end.wait)
    stayer.start()
    before = psutil.Process().num_fds()
    for _ in range(5):
        (leaver := context.Process()).start()
        leaver.join()
        leaver.close()
    assert psutil.Process().num_fds() <= before
    may_end.set()
    stayer.join()
    assert stayer.exitcode == 0 and stayer.name.startswith("ForkProcess-")
