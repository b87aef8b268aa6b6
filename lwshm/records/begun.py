"""`Records.begin`, `commit` and `rollback`: a transaction's block, entered and ended by calls."""

from .._handles.indices import Indices
from .._holders.holder import Holder
from ..errors import DeadlockError
from . import attempts, blocks, record_locks
from .blocks import Transaction
from .record_locks import View


def begin(view: View, indices: Indices, timeout: int, kernel: object) -> Transaction:
    """`kernel` is the Numba call that asks, or None."""
    holder = record_locks.running_holder(view)
    block = open_block(view, holder, kernel)
    if block is not None:
        block._view, block._timeout, attempt = view, timeout, block._open_attempt()
        block._take(attempt, indices)
        attempt.kernel = kernel
        return block
    block = blocks.new_transaction(view, indices, timeout)
    try:
        attempt = block._begin()
        attempt.begun, attempt.kernel = block, kernel
        block._take(attempt, indices)
    except BaseException:
        block._finish(True)
        raise
    return block


def end(view: View, must_undo: bool, kernel: object) -> None:
    """With none open it does nothing, as a loop over no records would have it."""
    holder = record_locks.running_holder(view)
    block = open_block(view, holder, kernel)
    if block is None:
        holder.unregister_if_idle()
    else:
        block._end(must_undo)


def open_block(view: View, holder: Holder, kernel: object) -> Transaction | None:
    attempt = attempts.enclosing(view, holder) if holder.transactions else None
    if attempt is None:
        return None
    if attempt.kernel is not None and attempt.kernel is not kernel:
        raise DeadlockError(
            "this call has interrupted a kernel in the middle of its transaction, and would end "
            "that. Use `with records.transaction(...)`, which nests"
        )
    return attempt.begun  # type: ignore[no-any-return]
