"""As `_handles/cut_blocks.py`, for the portable build. A key's word is looked up anew each time."""

from __future__ import annotations

from .._handles import cut_blocks
from .._handles.cut_blocks import DetachedStatement, Statement, depth_in
from . import blocks
from .blocks import KeyedDetachedHolding, KeyedHolding
from .locks import KeyedLock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class KeyedStatement(Statement):
    def state(self, change: int) -> Any:
        locks = (self.owner,) if isinstance(self.owner, KeyedLock) else self.owner.keyed
        return [(lock, max(0, _depth_in(lock) + change)) for lock in locks]

    def go_back(self) -> None:
        while self.goal:
            lock, depth = self.goal[-1]
            if _depth_in(lock) > depth:
                blocks.exit_block(lock, True)
            del self.goal[-1]


def _depth_in(lock: KeyedLock) -> int:
    return 0 if lock.table.source.scope.is_closed() else depth_in(blocks.looked_up(lock))


def install() -> None:
    for owners in (KeyedLock, KeyedHolding):
        cut_blocks.mend(owners, KeyedStatement)
    cut_blocks.mend(KeyedDetachedHolding, DetachedStatement)
