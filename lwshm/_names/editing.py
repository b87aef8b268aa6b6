"""A hold on the lock for adding names and regions, compiled so that no interrupt can strand it."""

from .._handles.lockable import Lockable
from .._holders.registry import Registry
from .._system import machine


class Editing:
    """One `with` block. It does not cost the thread a slot for good."""

    thread = 0  # the one that holds the lock

    def __init__(self, lock: Lockable, registry: Registry) -> None:
        self.lock, self.registry = lock, registry
        self.had_slot = registry.known() is not registry.nobody

    def __enter__(self) -> None:
        thread = machine.current_thread()
        try:
            self.lock.__enter__()
        except BaseException:
            self._give_slot_back()
            raise
        self.thread = thread

    def __exit__(self, *exception: object) -> None:
        try:
            self.thread = 0
            self.lock.__exit__(None, None, None)
        except BaseException as error:  # in the portable build, perhaps before it had released
            self.lock.__exit__(type(error), error, None)
            raise
        finally:
            self._give_slot_back()

    def __del__(self) -> None:
        # CPython 3.14 can run a handler between `__enter__` and the block, and skip `__exit__`.
        if self.thread and self.thread == machine.current_thread():
            self.__exit__()

    def _give_slot_back(self) -> None:
        if not self.had_slot:
            self.registry.unregister_if_idle()
