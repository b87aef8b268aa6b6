"""The methods of arrays and `Records` in a Numba kernel, which call the table of include/lwshm.h.

The overloads have no annotations: Numba wants each to have the very signature of the lambda that it
gives.
"""

from typing import Any

from numba import extending, types
from numba.core import cgutils, errors

from ..arrays import MutexArray, RWLockArray
from . import numba_loops, numba_table
from .calls import KernelError
from .numba_table import FOREVER
from .numba_types import ArrayType, LocksType, MutexArrayType, RecordsType, RWLockArrayType

_TYPES: dict[type, ArrayType] = {MutexArray: MutexArrayType(), RWLockArray: RWLockArrayType()}
_RECORDS = RecordsType()

numba_loops.install()


def type_of(array: object) -> ArrayType:
    return _TYPES.get(type(array), _RECORDS)


def _intrinsic(name: str, *parameters: Any) -> Any:
    """A call of this member of the table, which raises if that fails."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = cgutils.unpack_tuple(builder, values[1], len(parameters))
        outcome = numba_table.call(builder, values[0], name, *arguments)
        with cgutils.if_unlikely(builder, builder.icmp_signed("<", outcome, outcome.type(0))):
            context.call_conv.return_user_exc(builder, KernelError, (numba_table.UNEXPLAINED,))
        return outcome

    def declare(context: Any, array: Any, arguments: Any) -> Any:
        return types.int32(array, types.Tuple(parameters)), generate

    declare.__name__ = f"lwshm_{name}"
    return extending.intrinsic(declare)


_acquire = _intrinsic("acquire", types.int64, types.int32, types.float64)
_release = _intrinsic("release", types.int64)
_begin = _intrinsic("begin", types.int64, types.float64)
_commit, _rollback = _intrinsic("commit"), _intrinsic("rollback")


@extending.intrinsic
def _count(context: Any, array: Any) -> Any:
    return types.int64(array), lambda _, builder, __, values: builder.extract_value(values[0], 2)


def _position(index: Any) -> Any:
    """As an int64. One that does not fit stays out of range, and does not count from the end."""


def _seconds(timeout: Any) -> Any:
    """As a float64."""


@extending.overload(_position)
def _position_for(index):
    if index == types.uint64:
        return lambda index: types.int64(min(index, types.uint64(2**63 - 1)))
    return lambda index: types.int64(index)


@extending.overload(_seconds)
def _seconds_for(timeout):
    if isinstance(timeout, (types.NoneType, types.Omitted)) or timeout is None:
        return lambda timeout: FOREVER
    return lambda timeout: FOREVER if timeout is None else timeout + 0.0


def _check_index(index: Any, extra: Any = None) -> None:
    """Numba has no keyword-only parameters, so `extra` catches a second positional argument."""
    if extra is not None and not isinstance(extra, types.Omitted):
        raise errors.TypingError("it takes one index; pass timeout= and write= by name")
    if not isinstance(index, types.Integer):
        raise errors.TypingError(f"an index must be an integer, not {index}")


@extending.overload(len)
def _length(array):
    return (lambda array: _count(array)) if isinstance(array, ArrayType) else None


@extending.overload_method(MutexArrayType, "acquire")
def _acquire_mutex(array, index, extra=None, timeout=None):
    _check_index(index, extra)
    return lambda array, index, extra=None, timeout=None: (
        _acquire(array, (_position(index), types.int32(1), _seconds(timeout))) > 0
    )


@extending.overload_method(RWLockArrayType, "acquire")
def _acquire_rwlock(array, index, extra=None, timeout=None, write=True):
    _check_index(index, extra)
    return lambda array, index, extra=None, timeout=None, write=True: (
        _acquire(array, (_position(index), types.int32(bool(write)), _seconds(timeout))) > 0
    )


@extending.overload_method(LocksType, "release")
def _release_lock(array, index):
    _check_index(index)

    def release(array, index):
        _release(array, (_position(index),))

    return release


@extending.overload_method(RecordsType, "begin")
def _begin_with(array, index, extra=None, timeout=None):
    _check_index(index, extra)

    def begin(array, index, extra=None, timeout=None):
        _begin(array, (_position(index), _seconds(timeout)))

    return begin


@extending.overload_method(RecordsType, "commit")
def _commit_all(array):
    def commit(array):
        _commit(array, ())

    return commit


@extending.overload_method(RecordsType, "rollback")
def _roll_back(array):
    def rollback(array):
        _rollback(array, ())

    return rollback
