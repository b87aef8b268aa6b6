"""The types of include/lwshm.h in LLVM's terms, and a call of one member of its table."""

from typing import Any

from llvmlite import ir

_INT, _INT64 = ir.IntType(32), ir.IntType(64)
ARRAY = ir.LiteralStructType([_INT64, _INT64, _INT64])  # the table's address, the id, the count
FOREVER = -1.0
FAILED_ITERATION, END_OF_LOOP, START_OF_SHARE, END_OF_SHARE = map(_INT, range(4))  # for `notify`
UNEXPLAINED = (  # the message of a `KernelError` for which no real error is found
    "a lock operation has failed. An array can be used only until the end of the Numba call that "
    "it was passed to"
)
_MEMBERS = "version open close acquire release begin commit rollback release_all notify".split()  # noqa: SIM905


def is_open(builder: Any, array: Any) -> Any:
    """A variable that was never assigned is all zero."""
    return builder.icmp_unsigned("!=", id_of(builder, array), _INT64(0))


def id_of(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, 1)


def call(builder: Any, array: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(_INT, [_INT64, *(argument.type for argument in arguments)])
    address = builder.add(builder.extract_value(array, 0), _INT64(8 * _MEMBERS.index(name)))
    function = builder.load(builder.inttoptr(address, signature.as_pointer().as_pointer()))
    return builder.call(function, [id_of(builder, array), *arguments])
