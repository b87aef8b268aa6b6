"""Runs all the interpreter's own cases of ProcessPoolExecutor on lwshm, in this one process.

Arguments, if any, choose the cases whose names contain them. Spawned children import this file
again, so it stays light.
"""

import importlib
import multiprocessing
import signal
import sys
import tempfile
import unittest
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import lwshm

METHODS = ["fork", "spawn", "forkserver"]
SUITE = "test_concurrent_futures"


def find_test_package():
    """The interpreter's own, or else Debian's for the same minor version, or else None."""
    own = Path(unittest.__file__).parent.parent / "test"
    debians = Path("/usr/lib/python{}.{}/test".format(*sys.version_info))
    for package in own, debians:
        if (package / f"{SUITE}.py").exists() or (package / SUITE / "__init__.py").exists():
            return package
    return None


def use_lwshm():
    """Returns the set of start methods that executors have used, which goes on growing."""
    contexts = {method: lwshm.sync.get_context(method) for method in METHODS}
    original, initialize = multiprocessing.get_context, ProcessPoolExecutor.__init__
    multiprocessing.get_context = lambda method=None: contexts[original(method).get_start_method()]
    used = set()

    def initialize_and_check(self, *arguments, **options):
        initialize(self, *arguments, **options)
        assert type(self._result_queue).__module__.startswith("lwshm.")
        assert isinstance(self._call_queue._rlock, lwshm.sync.Lock)
        used.add(self._mp_context.get_start_method())

    ProcessPoolExecutor.__init__ = initialize_and_check
    return used


def reach_scripts():
    """Some cases start an isolated interpreter with `-c`, whose executors must be lwshm's too."""
    from test.support import script_helper

    original = script_helper.assert_python_ok
    preamble = f"import sys; sys.path[:] = {sys.path}; __import__('cpython_futures').use_lwshm()\n"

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


def main(*words):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with tempfile.TemporaryDirectory() as directory:
        # By way of the path, which children inherit. A link brings in none of its neighbours.
        Path(directory, "test").symlink_to(find_test_package())
        sys.path.insert(0, directory)
        used = use_lwshm()
        reach_scripts()
        chosen = [case for case in process_cases() if all(word in case.id() for word in words)]
        result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(unittest.TestSuite(chosen))
    print("start methods on lwshm:", *sorted(used))
    sys.exit(not (chosen and result.wasSuccessful()))


if __name__ == "__main__":
    main(*sys.argv[1:])
