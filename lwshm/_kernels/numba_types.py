"""Arrays and `Records` as Numba's types, and how one enters a kernel.

Numba comes here through `_numba_type_`. A value is an `lwshm_array`, and no address is built into a
kernel's code, so `cache=True` works.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, errors, imputils

from . import numba_exits, numba_table, table

# Raise it when the code that goes into a kernel changes, so that cached ones are compiled afresh.
REVISION = 2


class ArrayType(types.Type):  # type: ignore[misc]
    open_argument = staticmethod(table.open_argument)

    def __init__(self) -> None:
        super().__init__(f"lwshm.{type(self).__name__.removesuffix('Type')}")
        self.revision = REVISION

    @property
    def key(self) -> object:
        return self.name, self.revision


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


def _unbox(kind: ArrayType, array: Any, c: Any) -> Any:
    latest = numba_exits.closed_on_return(c.builder, c.pyapi)
    # No Python code may run here, where a signal handler's exception would be lost or leak.
    earlier = c.pyapi.long_from_ulonglong(numba_table.id_of(c.builder, c.builder.load(latest)))
    own_type = c.pyapi.object_getattr_string(array, "_numba_type_")
    result = cgutils.alloca_once_value(c.builder, c.pyapi.get_null_object())
    with c.builder.if_then(cgutils.is_not_null(c.builder, own_type), likely=True):
        c.builder.store(c.pyapi.call_method(own_type, "open_argument", (array, earlier)), result)
        c.pyapi.decref(own_type)
    c.pyapi.decref(earlier)
    fields = c.builder.load(result)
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
