"""A waiter's own search for a deadlock, which it breaks by giving up."""

from . import guard, layout, machine
from .errors import DeadlockError
from .holds import Hold, Holder
from .slots import Waiter
from .waitgraph import Edge, Graph
from .word import Word


def search(word: Word, holder: Holder, hold: Hold, waiter: Waiter) -> bool:
    """Raises if this wait is the one to end. False if another member is deciding just now."""
    names, slots = word.family.scope.names, holder.slots
    if names is None or not is_in_the_way(holder, hold, waiter):
        return True
    graph = Graph(slots)
    cycle = graph.cycle_through(graph.waits[waiter.id]) if waiter.id in graph.waits else None
    if cycle is None:
        return True
    # Only one member at a time confirms and withdraws, so the next finds the cycle gone. The guard
    # is that of the cycle's first lock, so that a process stopped here delays no other cycle.
    keys = [layout.key_of(edge.source.member.wants) for edge in cycle]
    if not guard.take(slots, waiter, min(keys)):
        return False
    real = Graph(slots).confirms(cycle)
    if real:
        machine.store64(waiter.address + layout.SLOT_STALLS, 0)
    guard.drop(waiter)
    if real:
        raise DeadlockError(spelled_out(cycle, names(keys)))
    return True


def is_in_the_way(holder: Holder, hold: Hold, waiter: Waiter) -> bool:
    """Whether anyone may be waiting for this holder. It spares most waiters the graph."""
    slots = holder.slots
    if holder.tasks or holder.is_secondary:
        return True
    if holder.task is not None and waiter.stalls == layout.STALLS_THREAD:
        return True
    for slot_id in range(1, slots.used() + 1):
        wants = machine.load64(slots.address(slot_id) + layout.SLOT_WANTS)
        if wants and slot_id != waiter.id:
            other = holder.find(layout.key_of(wants))
            if other is not None and (other is not hold or hold.depth):
                return True
    return False


def spelled_out(cycle: list[Edge], names: list[str]) -> str:
    steps = "; ".join(
        f"{who(edge.source.pid_field, edge.source.member.owner)} waits for {name!r}, "
        f"{'behind' if edge.queued else 'held by'} "
        f"{who(edge.target.pid_field, edge.target.member.owner)}"
        for edge, name in zip(cycle, names, strict=True)
    )
    return (
        f"deadlock: {steps}. The first of these waits was given up. Release what you hold, and "
        "take locks in the same order everywhere"
    )


def who(pid_field: int, owner: int) -> str:
    pid, tid = layout.pid_of(pid_field), layout.tid_of(owner)
    return f"pid {pid}" if tid in (pid, 0) else f"pid {pid} (thread {tid})"
