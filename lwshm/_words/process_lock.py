"""The 8-byte word of a lock that a process takes and anyone may release.

| state             | meaning                               |
|-------------------|---------------------------------------|
| FREE              | nobody has it                         |
| NOTICE            | nobody has it; its last taker ended   |
| taken_by(process) | that process took it, and may be gone |

Process numbers are never reused, so the word needs no tag. A thread has one only while it
waits: leaving as a writer takes its entry back, and leaving as a reader lets the entry stand.
"""

from .._memory import layout
from .._slots.census import Census
from .._slots.liveness import Liveness
from .word import Algorithm


class ProcessLockAlgorithm(Algorithm):
    def __init__(self, liveness: Liveness) -> None:
        Algorithm.__init__(self, layout.KIND_PROCESS_LOCK, 8)
        self.liveness = liveness

    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        if state in (layout.FREE, layout.NOTICE):
            return layout.taken_by(self.liveness.process)
        return layout.BLOCKED

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        ours = state == layout.taken_by(self.liveness.process)
        return layout.FREE if ours and mode == layout.WRITE else state

    def may_unblock(self, before: int, after: int) -> bool:
        return before != after

    def recovered(self, state: int, census: Census) -> int:
        process = state & layout.PROCESS_MASK
        if state == layout.taken_by(process) and self.liveness.is_alive(process):
            return state
        return layout.FREE if state == layout.FREE else layout.NOTICE
