"""The 8-byte barrier's word. Parties enter it as readers do, so the dead among them are found.

| round     | those inside                                     | newcomers |
|-----------|--------------------------------------------------|-----------|
| FILLING   | wait; if one leaves or dies, it breaks           | enter     |
| FULL      | likewise, while the last checks on them and acts | wait      |
| PASSING   | have passed; the last to leave starts a round    | wait      |
| RESETTING | have not passed; likewise                        | wait      |

BROKEN, beside any round, turns away newcomers and all inside who have not passed.
"""

from .._memory import layout
from .._slots.census import Census
from .word import Algorithm


class BarrierAlgorithm(Algorithm):
    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        if mode != layout.READ or is_broken(state) or layout.round_of(state) != layout.FILLING:
            return layout.BLOCKED
        arrived = min(layout.arrived_of(state) + 1, layout.parties_of(state))
        full = arrived == layout.parties_of(state)
        return changed(state, layout.FULL if full else layout.FILLING, arrived)

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        arrived = layout.arrived_of(state)
        return with_only(state, arrived - 1) if arrived else state

    def may_unblock(self, before: int, after: int) -> bool:
        return self.watched_part(before) != self.watched_part(after)

    def watched_part(self, state: int) -> int:
        # FULL must differ from FILLING, or a newcomer could sleep from one right into the next.
        return changed(state, layout.round_of(state), 0)

    def recovered(self, state: int, census: Census) -> int:
        counted = layout.arrived_of(state)
        is_full = counted >= layout.parties_of(state)
        misnamed = is_open(state) and is_full != (layout.round_of(state) == layout.FULL)
        if misnamed or census.readers > counted:
            state |= layout.BROKEN  # after a stray write, those inside might wait for ever
        return with_only(state, census.sharers(counted))


def is_broken(state: int) -> bool:
    return state & layout.BROKEN != 0


def is_open(state: int) -> bool:
    """Whether the round's outcome is still to come, unless it is broken."""
    return layout.round_of(state) <= layout.FULL


def is_undecided(state: int) -> bool:
    return is_open(state) and not is_broken(state)


def changed(state: int, round_: int, arrived: int) -> int:
    return layout.make_barrier(round_, layout.parties_of(state), arrived) | state & layout.BROKEN


def with_only(state: int, arrived: int) -> int:
    if arrived < layout.arrived_of(state) and is_open(state):
        state |= layout.BROKEN
    return changed(state, layout.round_of(state) if arrived else layout.FILLING, arrived)


def after_reset(state: int, parties: int) -> int:
    arrived = layout.arrived_of(state)
    round_ = layout.RESETTING if is_open(state) else layout.round_of(state)
    return with_only(layout.make_barrier(round_, parties, arrived), arrived)


BARRIER = BarrierAlgorithm(layout.KIND_BARRIER, 8, broadcasts=True)
