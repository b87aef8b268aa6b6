"""The blocks that were open in the thread that forked. A child that leaves one frees nothing."""

from .._system import threads
from .._system.frames import CO_GENERATOR, caller_frame
from .holder import Holder


class Inheritance:
    def __init__(self) -> None:
        self.blocks: dict[int, int] = {}  # how many, by their lock's identity
        self.calls: set[tuple[int, object]] = set()  # under way at the fork: frames' ids and code

    def add(self, forker: Holder) -> None:
        for hold in forker.holds.all():
            self.blocks[hold.identity()] = self.blocks.get(hold.identity(), 0) + hold.depth
        for key, pool in forker.holds.permits.items():
            self.blocks[key] = self.blocks.get(key, 0) + len(pool)
        frame = caller_frame()[0] if self.blocks else None
        while frame is not None:
            self.calls.add((id(frame), frame.f_code))
            frame = frame.f_back

    def leave(self, key: int) -> bool:
        """False unless a block over this lock was open at the fork, and has yet to end."""
        if not self.blocks.get(key):
            return False
        self.blocks[key] -= 1
        return True

    def is_in_inherited_call(self) -> bool:
        """Whether the `with` that is ending is in a call that was under way at the fork.

        Only a semaphore asks. Its blocks may end in any thread, so nothing else can tell the
        parent's block from one that another thread of the child has begun.
        """
        if not self.blocks or not threads.is_main():
            return False
        frame = caller_frame()[0]
        while frame is not None and (id(frame), frame.f_code) not in self.calls:
            if frame.f_code.co_name != "__exit__" and not frame.f_code.co_flags & CO_GENERATOR:
                return False
            frame = frame.f_back  # a wrapper, such as `contextlib` makes
        return True
