"""Runs classes of the interpreter's own tests on lwshm: `cpython_cases.py SUITE [CLASS ...]`.

SUITE is a start method, for `multiprocessing`'s cases under `sync.install()`, or "native", for
`threading`'s on a segment's locks. With no CLASS it runs all. Spawned children import this file
again, so it stays light.
"""

import signal
import sys
import unittest
import uuid

import lwshm

NATIVE_CLASSES = ["Lock", "RLock", "Condition", "Semaphore", "Event", "Barrier"]

PRIVATE = "it uses a private attribute"
NAMED = "a native lock's repr gives its name, and not its state"
OWN_WAIT = "waiting for what the thread holds raises DeadlockError"
OWNERLESS = "the repr says whether it is locked, and not by whom"
# Some of these exist only in some versions of Python.
EXCLUDED = {
    "WithProcessesTestLock.test_repr_lock": OWNERLESS,
    "WithProcessesTestLock.test_repr_rlock": OWNERLESS,
    "WithProcessesTestPoolWorkerLifetime.test_pool_worker_lifetime": PRIVATE,
    "WithThreadsTestPool.test_terminate": "a race in the test, which later versions skip",
    "TestStartMethod.test_mixed_startmethod": "it expects a refusal, but here any method can share",
    "TestResourceTracker.test_resource_tracker_sigkill": "a Semaphore here needs no tracker",
    "native.Lock.test_at_fork_reinit": PRIVATE,
    "native.Lock.test_different_thread": "only the holder may release a mutex",
    "native.Lock.test_locked_repr": NAMED,
    "native.Lock.test_reacquire": OWN_WAIT,
    "native.Lock.test_repr": NAMED,
    "native.Lock.test_state_after_timeout": OWN_WAIT,
    "native.RLock.test__is_owned": PRIVATE,
    "native.RLock.test_locked_repr": NAMED,
    "native.RLock.test_recursion_count": PRIVATE,
    "native.RLock.test_release_save_unacquired": PRIVATE,
    "native.RLock.test_repr": NAMED,
    "native.RLock.test_repr_count": NAMED,
    "native.Condition.test_acquire": "a condition's lock must be an lwshm mutex",
    "native.Semaphore.test_repr": NAMED,
    "native.Event.test_at_fork_reinit": PRIVATE,
    "native.Event.test_repr": NAMED,
    "native.Barrier.test_repr": NAMED,
}


def check_no_sleepers(self, condition):
    """In place of `check_invariant`, which reads the same from the original's private counters."""
    locks = condition._cell.block.store.segment.snapshot().locks
    self.assertEqual([lock for lock in locks if lock.kind == "condition" and lock.waiters], [])


def sync_cases(method):
    if __name__ == "__main__":  # a child must have it from its parent
        lwshm.sync.install()
    from test import _test_multiprocessing as cases

    assert type(cases.ProcessesMixin.Lock()) is lwshm.sync.Lock
    found = {"__name__": __name__}
    cases.install_tests_in_module_dict(found, method)
    found["WithProcessesTestCondition"].check_invariant = check_no_sleepers
    return found


def native_case(name):
    from test import lock_tests

    segment = lwshm.Segment()

    def maker(kind, **options):
        def make(*arguments, **more):
            return getattr(segment, kind)(uuid.uuid4().hex, *arguments, **options, **more)

        return make

    def barrier(parties, action=None, timeout=None):
        return maker("barrier")(parties, action=action, timeout=timeout)

    makers = {
        "locktype": maker("mutex", recursive=name == "RLock"),
        "condtype": maker("condition"),
        "semtype": maker("semaphore"),
        "eventtype": maker("event"),
        "barriertype": barrier,
    }
    members = {attribute: staticmethod(make) for attribute, make in makers.items()}
    return type(name, (getattr(lock_tests, f"{name}Tests"),), members)


def main(*names):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    chosen, excluded = [], 0
    for name in names or [name for name in CASES if isinstance(CASES[name], type)]:
        for test in unittest.defaultTestLoader.getTestCaseNames(CASES[name]):
            if f"{'native.' * IS_NATIVE}{name}.{test}" in EXCLUDED:
                excluded += 1
            else:
                chosen.append(CASES[name](test))
    result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(unittest.TestSuite(chosen))
    print(f"{excluded} excluded")
    sys.exit(not (chosen and result.wasSuccessful()))


if __name__ in ("__main__", "__mp_main__"):
    if IS_NATIVE := sys.argv[1] == "native":
        CASES = {name: native_case(name) for name in NATIVE_CLASSES}
    else:
        CASES = sync_cases(sys.argv[1])
        globals().update(CASES)  # where unittest and pickle look for them
if __name__ == "__main__":
    main(*sys.argv[2:])
