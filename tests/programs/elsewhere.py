"""`elsewhere.py SYSTEM`: lwshm on an imitation of a system that it cannot work on.

It hides what that system lacks from lwshm. `multiprocessing` itself goes on as on Linux.
"""

import ctypes
import multiprocessing.heap
import multiprocessing.pool
import multiprocessing.popen_spawn_posix
import multiprocessing.queues
import multiprocessing.resource_tracker
import multiprocessing.sharedctypes
import multiprocessing.synchronize
import sys
import warnings
from unittest import mock

import click


class OldLibrary(ctypes.CDLL):
    def __getitem__(self, name):
        if name == "sem_clockwait":
            raise AttributeError(name)
        return super().__getitem__(name)


def import_as_on(system):
    """Gives the warnings of `import lwshm`, and those of `import lwshm.sync`."""
    absent = ["lwshm._compiled"] + ["atomics", "posix_ipc", "psutil"] * (system != "old-glibc")
    absent += ["fcntl", "posix", "pwd", "resource", "termios"] * (system == "windows")
    platform = {"old-glibc": "linux", "macos": "darwin", "windows": "win32"}[system]
    present = {name: sys.modules.get(name) for name in absent}
    sys.modules.update(dict.fromkeys(absent))
    found = []
    with mock.patch("sys.platform", platform), mock.patch("ctypes.CDLL", OldLibrary):
        for name in ("lwshm", "lwshm.sync", "lwshm.cli"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                __import__(name)
            found.append([str(warning.message) for warning in caught])
    sys.modules.update({name: module for name, module in present.items() if module})
    return found


quiet, told, _ = import_as_on(sys.argv[1])

import lwshm  # noqa: E402
from lwshm import sync  # noqa: E402


class CountingLock(sync.Lock):
    def __init__(self):
        super().__init__()
        self.count = 0


def work(lock, value, messages):
    with lock:
        value.value += 1
    messages.put(told)


def check_refusals():
    for name in set(lwshm.__all__) - {"compiled", "get_include"}:
        assert isinstance(getattr(lwshm, name), type)
    for action in (
        lwshm.Segment,
        lambda: lwshm.Segment("named"),
        lambda: lwshm.cli.main(["list"], standalone_mode=False),
    ):
        try:
            action()
        except (lwshm.LwshmError, click.ClickException) as error:
            assert "needs 64-bit Linux" in str(error)
        else:
            sys.exit("it was not refused")


def check_substitutes():
    assert not quiet and len(told) == 1 and "do not survive kills" in told[0]
    for name in ("Lock", "RLock", "Semaphore", "BoundedSemaphore", "Condition", "Event", "Barrier"):
        made = getattr(sync, name)(*[2] * (name == "Barrier"))
        assert type(made) is getattr(multiprocessing.synchronize, name)
        assert isinstance(made, getattr(sync, name))
    with CountingLock() as taken:
        assert taken and not isinstance(sync.Lock(), CountingLock)
    context = sync.get_context()
    assert context is multiprocessing.get_context()
    value, messages = context.RawValue("i"), context.SimpleQueue()
    worker = context.Process(target=work, args=(lock := sync.Lock(), value, messages))
    worker.start()
    assert messages.get() == []  # a worker does not warn again
    worker.join()
    assert value.value == 1 and lock.acquire(False)


def check_options():
    assert all(getattr(sync, name) for name in (*sync.__all__, *multiprocessing.__all__))
    assert sync.Lock().owner_died is False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sync.install()
        with sync.get_context(die_with_parent=True).Pool(1, task_timeout=1) as pool:
            assert pool.apply(abs, (-1,)) == 1
        with sync.ProcessPoolExecutor(1, task_timeout=1) as executor:
            assert executor.submit(abs, -1).result() == 1
        sync.Pool(1, task_timeout=1).terminate()
    options = "install()", "die_with_parent", *["task_timeout"] * 3
    for option, warning in zip(options, caught, strict=True):
        assert str(warning.message).endswith(f"{option} has no effect")


if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    check_refusals()
    check_substitutes()
    check_options()
