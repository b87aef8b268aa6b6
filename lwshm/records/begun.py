"""`Records.begin`, `commit` and `rollback`: a transaction's block, entered and ended by calls."""

from .._handles.indices import Indices
from .._holders.holder import Holder
from . import attempts, blocks, record_locks
from .blocks import Transaction
from .record_locks import View


def begin(view: View, indices: Indices, timeout: int) -> Transaction:
    holder = record_locks.running_holder(view)
    block = open_block(view, holder)
    if block is not None:
        block._view, block._timeout = view, timeout
        block._take(block._open_attempt(), indices)
        return block
    block = blocks.new_transaction(view, indices, timeout)
    try:
        attempt = block._begin()
        attempt.begun = block
        block._take(attempt, indices)
    except BaseException:
        block._finish(True)
        raise
    return block


def end(view: View, must_undo: bool) -> None:
    """With none open it does nothing, as a loop over no records would have it."""
    holder = record_locks.running_holder(view)
    block = open_block(view, holder)
    if block is None:
        holder.unregister_if_idle()
    else:
        block._end(must_undo)


def open_block(view: View, holder: Holder) -> Transaction | None:
    attempt = attempts.enclosing(view, holder) if holder.transactions else None
    return None if attempt is None else attempt.begun
