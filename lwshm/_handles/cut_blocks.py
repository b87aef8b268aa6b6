"""Ending a `with` whose entry or end a signal handler has cut. Only the portable build needs this.

An exception can come between any two steps there, so a block is set right by comparing how deep its
holder is in each lock with how deep it should be. One can even come before the first line of
`__exit__`. But the statement then drops the `__exit__` that it looked up, and that is noticed.
"""

import functools
import opcode
import sys
import types
import weakref
from collections.abc import Callable

from .._memory import layout
from .._protocol import locking
from .._system.unpatched import thread as os_thread
from . import ownership
from .batches import BatchHolding
from .detached_holding import DetachedHolding
from .handle import Handle
from .holding import Holding
from .lockable import Lockable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_WITH_OPCODES = {opcode.opmap.get(name) for name in ("SETUP_WITH", "BEFORE_WITH", "LOAD_SPECIAL")}
_own = os_thread._local()  # `next_end`: weakly, the `__exit__` of a statement that is yet to enter


class Statement:
    """One block, or only the entry or the end of one that a wrapper drives by hand."""

    def __init__(self, owner: "Any") -> None:
        self.owner = owner
        self.thread = os_thread.get_ident()
        self.goal: Any = None  # what to go back to, while it is entering or ending
        # Weakly, its `__exit__`. No variable may have that, or a traceback would keep it alive.
        self.end: Any = None
        self.watch: object = None  # on the same, from its entry
        self.earlier_end: object = None  # of the statement that a signal handler's has come into

    def enter(self, function: "Callable[[Any], bool]") -> bool:
        self.goal = self.state(0)
        try:
            if self.end is not None:
                self.watch = weakref.ref(self.end(), self.on_drop)
            result = function(self.owner)
            self.goal = None
            return result
        except BaseException:
            self.finish()
            raise

    def exit(self, function: "Callable[..., None]", *exception: object) -> None:
        try:
            self.goal = self.state(-1)
            function(self.owner, *exception)
        except BaseException:
            self.finish()
            raise
        self.watch = None  # so that no finalizer runs, in which an exception would be lost

    def on_drop(self, watch: object) -> None:
        if self.thread == os_thread.get_ident():
            self.finish()

    def finish(self) -> None:
        for _ in range(locking.UNDO_ATTEMPTS):
            try:
                if self.goal is None:
                    self.goal = self.state(-1)
                self.go_back()
                break
            except BaseException:  # the exception that began this is the one to report
                continue
        self.watch = None

    def state(self, change: int) -> "Any":
        locks = (self.owner,) if isinstance(self.owner, Handle) else self.owner._all_locks()
        return [(lock, max(0, depth_in(lock) + change)) for lock in locks]

    def go_back(self) -> None:
        while self.goal:
            lock, depth = self.goal[-1]
            if depth_in(lock) > depth:
                ownership.exit_block(lock, True)
            del self.goal[-1]


class DetachedStatement(Statement):
    """Its entry may have failed because another block has the holding, which must then stay."""

    def state(self, change: int) -> "Any":
        return self.owner.holder, change != 0

    def go_back(self) -> None:
        holder, (noted, is_ending) = self.owner.holder, self.goal
        if holder is None:
            return
        is_new = holder is not noted and holder.taken_in == self.thread
        if holder is noted if is_ending else is_new:
            self.owner.end(True)


def depth_in(lock: Handle) -> int:
    """Of whoever a plain call acts for. For a semaphore, that is its permits."""
    if lock.attrs.scope.is_closed():
        return 0
    thread = lock.attrs.scope.open_registry().known()
    depth = 0
    for holder in {ownership.known_holder_for(lock), *thread.with_deputies()}:
        if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
            depth += len(holder.holds.permits.get(lock.key, ()))
        elif (hold := holder.holds.find(lock.key)) is not None:
            depth += hold.depth
    return depth


class StatementsExit:
    """The descriptor that stands for `__exit__`."""

    def __init__(self, function: "Callable[..., None]", kind: type[Statement]) -> None:
        @functools.wraps(function)
        def by_hand(owner: object, /, *exception: object) -> None:
            kind(owner).exit(function, *exception)

        self._function, self._kind, self._by_hand = function, kind, by_hand

    def __get__(self, owner: object, _: object = None) -> "Callable[..., None]":
        if owner is None:
            return self._by_hand
        caller = sys._getframe().f_back
        if caller is None or caller.f_code.co_code[caller.f_lasti] not in _WITH_OPCODES:
            return types.MethodType(self._by_hand, owner)
        statement = self._kind(owner)
        end = functools.partial(Statement.exit, statement, self._function)
        statement.end, statement.earlier_end = weakref.ref(end), getattr(_own, "next_end", None)
        _own.next_end = statement.end
        return end


def mend(owners: "Any", kind: type[Statement]) -> None:
    function = owners.__enter__

    @functools.wraps(function)
    def enter(owner: object, /) -> bool:
        return _statement_for(owner, kind).enter(function)

    owners.__enter__, owners.__exit__ = enter, StatementsExit(owners.__exit__, kind)


def _statement_for(owner: object, kind: type[Statement]) -> Statement:
    end = getattr(_own, "next_end", None)
    statement: Statement | None = None if end is None or end() is None else end().args[0]
    if statement is None or statement.owner is not owner:
        return kind(owner)
    _own.next_end = statement.earlier_end
    return statement


def install() -> None:
    for owners in (Lockable, Holding, BatchHolding):
        mend(owners, Statement)
    mend(DetachedHolding, DetachedStatement)
