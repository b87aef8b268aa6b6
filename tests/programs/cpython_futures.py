"""Runs the interpreter's own cases of ProcessPoolExecutor: `cpython_futures.py WHOSE [WORD ...]`.

WHOSE is "standard", for that executor under `sync.install()`, or "lwshm". Words choose the cases
whose names contain them. Spawned children import this file again, so it stays light.
"""

import importlib
import signal
import sys
import tempfile
import unittest
from concurrent import futures
from pathlib import Path

import lwshm

SUITE = "test_concurrent_futures"

OWN_ERROR = "the task fails with the error itself, and no worker dies"
PRIVATE = "it uses a private attribute"
# On lwshm's executor alone. Some of these exist only in some versions of Python.
EXCLUDED = {
    "test_error_at_task_unpickle": OWN_ERROR,
    "test_exit_at_task_unpickle": OWN_ERROR,
    "test_error_during_result_unpickle_in_result_handler": OWN_ERROR,
    "test_exit_during_result_unpickle_in_result_handler": OWN_ERROR,
    "test_killed_child": "it kills an idle worker, and expects every task to fail",
    "test_initializer": "it expects the executor to stay broken",
    "test_del_shutdown": PRIVATE,
    "test_shutdown_no_wait": PRIVATE,
    "test_shutdown_deadlock_pickle": PRIVATE,
}


def find_test_package():
    """The interpreter's own, or else Debian's for the same minor version, or else None."""
    own = Path(unittest.__file__).parent.parent / "test"
    debians = Path("/usr/lib/python{}.{}/test".format(*sys.version_info))
    for package in own, debians:
        if (package / f"{SUITE}.py").exists() or (package / SUITE / "__init__.py").exists():
            return package
    return None


def use_lwshm(whose):
    """Returns the set of start methods that executors have used, which goes on growing."""
    lwshm.sync.install()
    if whose == "lwshm":
        futures.ProcessPoolExecutor = lwshm.sync.ProcessPoolExecutor
    initialize, used = futures.ProcessPoolExecutor.__init__, set()

    def initialize_and_check(self, *arguments, **options):
        initialize(self, *arguments, **options)
        if whose == "standard":
            assert type(self._result_queue).__module__.startswith("lwshm.")
            assert isinstance(self._call_queue._rlock, lwshm.sync.Lock)
        used.add(self._mp_context.get_start_method())

    futures.ProcessPoolExecutor.__init__ = initialize_and_check
    return used


def reach_scripts(whose):
    """Some cases start an isolated interpreter with `-c`, whose executors must be the same."""
    from test.support import script_helper

    original = script_helper.assert_python_ok
    preamble = f"import sys; sys.path[:] = {sys.path}\n"
    preamble += f"__import__('cpython_futures').use_lwshm({whose!r})\n"

    def assert_python_ok(option, source, *arguments, **variables):
        assert option == "-c"
        return original(option, preamble + source, *arguments, **variables)

    script_helper.assert_python_ok = assert_python_ok


def cases_in(suite):
    for member in suite:
        yield from cases_in(member) if isinstance(member, unittest.TestSuite) else [member]


def process_cases():
    """Whether the suite is one file or a package."""
    loader = unittest.TestLoader()
    suite = loader.loadTestsFromModule(importlib.import_module(f"test.{SUITE}"))
    assert not loader.errors, loader.errors
    others = "ThreadPool", "FutureTests"
    return [case for case in cases_in(suite) if not type(case).__name__.startswith(others)]


def is_excluded(case):
    name = case._testMethodName
    return name in EXCLUDED and (name != "test_initializer" or "Failing" in case.id())


def main(whose, *words):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with tempfile.TemporaryDirectory() as directory:
        # By way of the path, which children inherit. A link brings in none of its neighbours.
        Path(directory, "test").symlink_to(find_test_package())
        sys.path.insert(0, directory)
        used = use_lwshm(whose)
        reach_scripts(whose)
        chosen = [case for case in process_cases() if all(word in case.id() for word in words)]
        if whose == "lwshm":
            chosen = [case for case in chosen if not is_excluded(case)]
            for case in chosen:  # where a crash would break the standard one
                sys.modules[type(case).__module__].BrokenProcessPool = lwshm.WorkerDiedError
        result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(unittest.TestSuite(chosen))
    print("start methods on lwshm:", *sorted(used))
    sys.exit(not (chosen and result.wasSuccessful()))


if __name__ == "__main__":
    main(*sys.argv[1:])
