"""Arrays and `Records` as Numba's types, and how one enters a kernel.

Numba comes here through `_numba_type_`. A value is an `lwshm_array`, and no address is built into a
kernel's code, so `cache=True` works.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, errors, imputils

from . import numba_exits, numba_table, openings, table


class ArrayType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(f"lwshm.{type(self).__name__.removesuffix('Type')}")


class LocksType(ArrayType):
    pass


class MutexArrayType(LocksType):
    pass


class RWLockArrayType(LocksType):
    pass


class RecordsType(ArrayType):
    pass


class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: ArrayType) -> None:
        super().__init__(manager, kind, numba_table.ARRAY)

    def from_argument(self, builder: Any, value: Any) -> Any:
        numba_exits.guard_if_loop_body(builder, value)
        return value


def open_argument(array: object, earlier: int) -> tuple[int, int, int]:
    """Cached kernels know this function, the types above and `KernelError` by name."""
    return table.ADDRESS, *openings.open_for_numba(array, earlier)


def _unbox(kind: ArrayType, array: Any, c: Any) -> Any:
    latest = numba_exits.closed_on_return(c.builder, c.pyapi)
    opener = c.pyapi.unserialize(c.pyapi.serialize_object(open_argument))
    earlier = c.pyapi.long_from_ulonglong(numba_table.id_of(c.builder, c.builder.load(latest)))
    fields = c.pyapi.call_function_objargs(opener, (array, earlier))
    c.pyapi.decref(opener)
    c.pyapi.decref(earlier)
    has_failed = cgutils.is_null(c.builder, fields)
    with c.builder.if_then(c.builder.not_(has_failed), likely=True):
        value = ir.Constant(numba_table.ARRAY, None)
        for position in range(len(numba_table.ARRAY)):
            field = c.pyapi.long_as_ulonglong(c.pyapi.tuple_getitem(fields, position))
            value = c.builder.insert_value(value, field, position)
        c.builder.store(value, latest)
        c.pyapi.decref(fields)
    return extending.NativeValue(c.builder.load(latest), is_error=has_failed)


def _refuse_constant(context: Any, builder: Any, kind: ArrayType, array: object) -> None:
    raise errors.TypingError(f"a kernel cannot use a global {kind}; pass it as an argument")


for _kind in (MutexArrayType, RWLockArrayType, RecordsType):
    extending.register_model(_kind)(_Model)
    extending.unbox(_kind)(_unbox)
    imputils.lower_constant(_kind)(_refuse_constant)
