"""Running lwshm's clean-up at the exits of Numba's functions.

Numba has no `finally`, and tells an extension nothing of how a call ended. But it hands over the
builder of the function that it is making, so this has that builder's `ret` call a helper first.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import callconv, cgutils, errors

from . import numba_table

_LOOP_BODY = "numba_parfor_gufunc"  # in the name of the function that a `prange` becomes


def closed_on_return(builder: Any, pyapi: Any) -> Any:
    """In a wrapper that Python calls: where to store each array that it opens.

    Closing the last closes all. Then an error that the kernel could not carry replaces its result.
    """
    if hasattr(builder, "lwshm_latest"):
        return builder.lwshm_latest
    if builder.function.ftype.return_type != pyapi.pyobj:
        raise errors.TypingError("lwshm's arrays can enter a kernel only as its arguments")
    builder.lwshm_latest = latest = cgutils.alloca_once(builder, numba_table.ARRAY)
    finish = _finisher(builder.module, pyapi)
    for block in builder.function.blocks:  # those that refuse an argument exist already
        if block.is_terminated and block.terminator.opname == "ret":
            with builder.goto_block(block):
                builder.call(finish, [builder.load(latest), pyapi.get_null_object()])
    _on_return(builder, lambda result: builder.call(finish, [builder.load(latest), result]))
    return latest


def guard_if_loop_body(builder: Any, array: Any) -> None:
    """For a function that is given an array. A thread must not keep the others waiting for ever."""
    function = builder.function
    if _LOOP_BODY not in function.name or function.ftype.return_type != callconv.errcode_t:
        return
    for argument in function.args:  # or LLVM could move the loop's writes out from under a lock
        argument.attributes.discard("noalias")
    builder.call(_starter(builder.module), [array, callconv.RETCODE_OK])
    guard = _guard(builder.module)
    _on_return(builder, lambda code: builder.call(guard, [array, code]))


def _on_return(builder: Any, through: Callable[[Any], Any]) -> None:
    ret = builder.ret
    builder.ret = lambda value: ret(through(value))


def _helper(module: Any, name: str, result: Any) -> tuple[Any, Any]:
    """A new function of an array and a result, with its builder."""
    signature = ir.FunctionType(result, [numba_table.ARRAY, result])
    function = ir.Function(module, signature, module.get_unique_name(name))
    function.linkage = "internal"
    return function, ir.IRBuilder(function.append_basic_block())


def _finisher(module: Any, pyapi: Any) -> Any:
    function, builder = _helper(module, "lwshm_finish", pyapi.pyobj)
    array, result = function.args
    with builder.if_then(numba_table.is_open(builder, array)):
        keeps_holds = builder.zext(cgutils.is_not_null(builder, result), ir.IntType(32))
        outcome = numba_table.call(builder, array, "close", keeps_holds)
        with builder.if_then(cgutils.is_not_null(builder, outcome)):
            pyapi.context.get_python_api(builder).decref(result)
            builder.ret(pyapi.get_null_object())
    builder.ret(result)
    return function


def _starter(module: Any) -> Any:
    function, builder = _helper(module, "lwshm_start", callconv.errcode_t)
    array, code = function.args
    with builder.if_then(numba_table.is_open(builder, array)):
        numba_table.call(builder, array, "notify", numba_table.START_OF_SHARE)
    builder.ret(code)
    return function


def _guard(module: Any) -> Any:
    function, builder = _helper(module, "lwshm_guard", callconv.errcode_t)
    array, code = function.args
    is_value = builder.icmp_signed("==", code, callconv.RETCODE_OK)
    is_none = builder.icmp_signed("==", code, callconv.RETCODE_NONE)
    has_failed = builder.not_(builder.or_(is_value, is_none))
    with builder.if_then(numba_table.is_open(builder, array)):
        with builder.if_then(has_failed):
            numba_table.call(builder, array, "notify", numba_table.FAILED_ITERATION)
        numba_table.call(builder, array, "notify", numba_table.END_OF_SHARE)
    builder.ret(code)
    return function
