"""Runs one class of the interpreter's own tests on lwshm: `cpython_cases.py SUITE CLASS`.

SUITE is a start method, for `multiprocessing`'s cases on `lwshm.sync`, or "native", for
`threading`'s on a segment's locks. Spawned children import this file again, so it stays light.
"""

import multiprocessing
import signal
import sys
import unittest
import uuid

import lwshm

SYNC_CLASSES = ["Lock", "Semaphore", "Condition", "Event", "Barrier", "Value", "Array"]
QUEUE_CLASSES = ["Queue", "SimpleQueue"]
POOL_CLASSES = ["Pool", "PoolWorkerErrors", "PoolWorkerLifetime"]
NATIVE_CLASSES = ["Lock", "RLock", "Condition", "Semaphore", "Event", "Barrier"]

PRIVATE = "it uses a private attribute"
NAMED = "a native lock's repr gives its name, and not its state"
OWN_WAIT = "waiting for what the thread holds raises DeadlockError"
OWNERLESS = "the repr says whether it is locked, and not by whom"
# Some of these exist only in some versions of Python.
EXCLUDED = {
    "sync.Lock.test_repr_lock": OWNERLESS,
    "sync.Lock.test_repr_rlock": OWNERLESS,
    "sync.PoolWorkerLifetime.test_pool_worker_lifetime": "it calls the private _repopulate_pool",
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


def sync_case(method, name):
    multiprocessing.set_start_method(method, force=True)
    context, original = lwshm.sync.get_context(method), multiprocessing.get_context
    # On the module itself, since some cases go past their mixin.
    for maker in (
        *SYNC_CLASSES,
        *QUEUE_CLASSES,
        "RLock",
        "BoundedSemaphore",
        "JoinableQueue",
        "Pool",
    ):
        setattr(multiprocessing, maker, getattr(context, maker))
    multiprocessing.get_context = lambda method=None: original(method) if method else context
    from test import _test_multiprocessing as cases

    assert cases.ProcessesMixin.Lock is lwshm.sync.Lock
    assert cases.ProcessesMixin.Pool == context.Pool
    if name == "SimpleQueue":
        return type("Case", (cases.TestSimpleQueue,), {"__module__": __name__})
    bases = getattr(cases, f"_Test{name}"), cases.ProcessesMixin, unittest.TestCase
    return type("Case", bases, {"check_invariant": check_no_sleepers, "__module__": __name__})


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
    return type("Case", (getattr(lock_tests, f"{name}Tests"),), members)


def main(suite, name):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    prefix = f"{'native' if suite == 'native' else 'sync'}.{name}"
    found = unittest.defaultTestLoader.getTestCaseNames(Case)
    chosen = [test for test in found if f"{prefix}.{test}" not in EXCLUDED]
    result = unittest.TextTestRunner(sys.stdout).run(unittest.TestSuite(map(Case, chosen)))
    print(f"{len(found) - len(chosen)} excluded")
    sys.exit(not (chosen and result.wasSuccessful()))


if __name__ in ("__main__", "__mp_main__"):
    Case = native_case(sys.argv[2]) if sys.argv[1] == "native" else sync_case(*sys.argv[1:])
if __name__ == "__main__":
    main(*sys.argv[1:])
