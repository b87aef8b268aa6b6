"""`with` and `async with` on a handle itself, and its `hold`."""

from types import TracebackType

from . import binding, detachment, holding, ownership, steps, waiting
from .handle import Handle
from .holding import Entry, Holding


class Holdable(Handle):
    """A handle that a block can hold."""

    def __enter__(self) -> bool:
        return steps.enter_fast(self, self.mode) or ownership.take(self, waiting.FOREVER)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        if not steps.leave_fast(self, self.mode):
            ownership.end_block(self, kind is not None)

    async def __aenter__(self) -> bool:
        return await Entry(self, None, True).begin_block(waiting.FOREVER)

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        holding.end_async_block(self, kind)

    def hold(self, timeout: float | None = None, *, detached: bool = False) -> Holding:
        """For `with` or `async with`: raises LockTimeoutError if the lock is not had in time.

        A detached hold belongs to the object returned, so any thread or task may end its block.
        """
        return detachment.holding_of([self], timeout, detached)


binding.quicken(Holdable)
