"""Making each kind of item, and describing all that its receiver can see of it."""

import multiprocessing
import random
import zlib
from multiprocessing.connection import Connection

LAYOUTS = ["C", "F", "permuted", "strided", "reversed", "broadcast", "read-only", "swapped"]
DTYPES = ["u1", "i2", "f4", "f8", "c16"]
FLAGS = ["C_CONTIGUOUS", "F_CONTIGUOUS", "WRITEABLE", "ALIGNED", "OWNDATA"]
PERIOD = 251  # a prime, so that a copy from the wrong page has the wrong bytes


class PlannedError(Exception):
    pass


class Unpicklable:
    def __reduce__(self):
        raise PlannedError


def make(number, kind, size):
    """No two numbers give the same content."""
    data = (random.Random(number).randbytes(PERIOD) * (size // PERIOD + 1))[:size]
    match kind.split():
        case ["bytes"]:
            return data
        case ["bytearray"]:
            return bytearray(data)
        case ["str"]:
            return data[: size // 2].hex() + "x" * (size % 2)
        case ["nested"]:
            third = size // 3
            shared = bytearray(data[:third])
            return {"twice": [shared, shared], "rest": (data[third:], "é", number, 0.5, None)}
        case ["array", layout, dtype]:
            return make_array(data, layout, dtype)
        case ["connections"]:
            return [connection_with(number), connection_with(-number), data]
        case ["unpicklable"]:
            return [data, Unpicklable()]
    raise ValueError(kind)


def connection_with(message):
    reader, writer = multiprocessing.Pipe(duplex=False)
    with writer:
        writer.send(message)
    return reader


def make_array(data, layout, dtype):
    import numpy  # only now, since it takes longer to load than most programs take to run

    rows = len(data) // (8 * numpy.dtype(dtype).itemsize)
    array = numpy.frombuffer(data, dtype, rows * 8).reshape(rows, 2, 4).copy()
    match layout:
        case "F":
            return numpy.asfortranarray(array)
        case "permuted":
            return array.transpose(2, 0, 1)
        case "strided":
            return array.repeat(2, axis=2)[:, :, ::2]
        case "reversed":
            return array[::-1]
        case "broadcast":  # of the sort that warns when asked whether it is writeable
            return numpy.broadcast_arrays(array[:, :1], array)[0]
        case "read-only":
            array.flags.writeable = False
        case "swapped":
            return array.view(array.dtype.newbyteorder())
    return array


def overwrite(item):
    """A bytearray, or an array that can be written to."""
    item[:] = bytes(len(item)) if isinstance(item, bytearray) else 0


def describe(item):
    name = type(item).__name__
    if isinstance(item, bytes | bytearray | str):
        return [name, len(item), zlib.crc32(item.encode() if name == "str" else item)]
    if isinstance(item, dict):
        return [name, describe(list(item.items()))]
    if isinstance(item, list | tuple):
        has_repeats = len(set(map(id, item))) < len(item)
        return [name, has_repeats, *map(describe, item)]
    if isinstance(item, Connection):
        with item:
            return [name, item.readable, item.writable, item.recv()]
    if name == "ndarray":
        flags = [flag for flag in FLAGS if item.flags[flag]]
        return [name, item.dtype.str, item.shape, item.strides, flags, zlib.crc32(item.tobytes())]
    return repr(item)
