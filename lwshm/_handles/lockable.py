"""`with` and `async with` on a handle itself, and its `hold`."""

from types import TracebackType
from typing import TYPE_CHECKING

from .._memory import layout
from .._protocol import steps, waiting
from .._system import machine
from . import async_blocks, detached_holding, handle, ownership
from .async_blocks import BlockEndLookUp, BlockEntry
from .handle import Handle, Source
from .holding import Holding


class Lockable(Handle):
    """A handle that a block can hold."""

    def __enter__(self) -> bool:
        return ownership.acquire(self, waiting.FOREVER) and machine.entered(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        if not steps.leave_fast(self, self.mode):
            ownership.exit_block(self, kind is not None)

    async def __aenter__(self) -> bool:
        holder = async_blocks.running_holder(self)
        block = async_blocks.new_block(holder, self, self)
        if async_blocks.begin_at_once(self, holder, block):
            return True
        return await BlockEntry(holder, block).take_all((self,), waiting.FOREVER)

    if TYPE_CHECKING:

        async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None: ...

    else:
        __aexit__ = BlockEndLookUp()

    def hold(self, timeout: float | None = None, *, detached: bool = False) -> Holding:
        """For `with` or `async with`: raises LockTimeoutError if the lock is not had in time.

        A detached hold belongs to the object returned, so any thread or task may end its block.
        """
        return detached_holding.holding_of((self,), timeout, detached)


machine.quicken(Lockable)


def make_lockable(source: Source) -> Lockable:
    """A mutex for lwshm's own use."""
    lockable = machine.blank(Lockable)
    handle.bind(lockable, source, 0, layout.WRITE)
    return lockable
