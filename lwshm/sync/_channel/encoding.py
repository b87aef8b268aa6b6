"""From objects to messages and back, as `multiprocessing` would, but with fewer copies."""

import copyreg
import pickle
import sys
from multiprocessing import queues, reduction
from types import SimpleNamespace
from typing import Any

from .messages import Message

PROTOCOL = 5  # the first that hands over a buffer without copying it
LARGE_ARRAY = 1 << 14  # bytes. Smaller ones gain nothing, and would cease to own their data
SMALL_PICKLE = 1024  # a longer one may have left its pickler with a large table to clear each time


class MessagePickler(reduction.ForkingPickler):
    """The original's constructor copies both tables of reducers, which costs more than the rest."""

    __init__ = pickle.Pickler.__init__


class Encoder:
    """It lasts for as long as no reducer is registered or replaced."""

    def __init__(self) -> None:
        self.standard = dict(copyreg.dispatch_table)
        self.extra = dict(extra_reducers())
        self.pieces: list[Any] = []
        self.buffers: list[bytearray | memoryview] = []
        sink = SimpleNamespace(write=self.pieces.append)
        self.pickler = MessagePickler(sink, PROTOCOL, buffer_callback=BufferSorter(self.buffers))
        array = getattr(sys.modules.get("numpy"), "ndarray", None)
        self.pickler.dispatch_table = {array: reduce_array, **self.standard, **self.extra}
        self.has_numpy = array is not None

    def is_current(self) -> bool:
        return (
            self.standard == copyreg.dispatch_table
            and self.extra == extra_reducers()
            and (self.has_numpy or "numpy" not in sys.modules)
        )


class BufferSorter:
    """A read-only buffer stays in the pickle, from which it comes back as `bytes`."""

    def __init__(self, apart: list[bytearray | memoryview]) -> None:
        self.apart = apart

    def __call__(self, buffer: pickle.PickleBuffer) -> bool:
        view = buffer.raw()
        if not view.readonly:
            self.apart.append(view)
        return view.readonly


idle_encoders: list[Encoder] = []


def extra_reducers() -> dict[type, Any]:
    return reduction.ForkingPickler._extra_reducers  # type: ignore[attr-defined,no-any-return]


def reduce_array(array: Any) -> Any:
    """Under the newer protocol, a read-only or byte-swapped array would arrive differently."""
    is_plain = array.nbytes >= LARGE_ARRAY and array.flags.writeable and array.dtype.isnative
    return array.__reduce_ex__(PROTOCOL if is_plain else pickle.DEFAULT_PROTOCOL)


def pickler_of_queues() -> Any:
    """Programs replace it, or its methods, to bring in `dill` or `cloudpickle`."""
    return queues._ForkingPickler  # type: ignore[attr-defined]


def encode(item: object) -> Message:
    dumps = pickler_of_queues().dumps
    if dumps.__module__ != "multiprocessing.reduction" or dumps.__self__ is not STANDARD_PICKLER:
        return Message([bytes(dumps(item))], [])
    encoder = take_encoder()
    encoder.pickler.dump(item)
    pieces = encoder.pieces
    if len(pieces) > 1:  # the long ones are the caller's own objects, which it may go on to resize
        pieces = [piece if type(piece) is bytes else frozen(piece) for piece in pieces]
    message = Message(pieces[:], encoder.buffers[:])
    if message.length <= SMALL_PICKLE:
        del encoder.pieces[:], encoder.buffers[:]
        encoder.pickler.clear_memo()
        idle_encoders.append(encoder)
    return message


def take_encoder() -> Encoder:
    try:
        encoder = idle_encoders.pop()
    except IndexError:
        pass
    else:
        if encoder.is_current():
            return encoder
    return Encoder()


def frozen(buffer: Any) -> bytes:
    return bytes(pickle.PickleBuffer(buffer).raw())


def decode(message: Message) -> Any:
    if message.buffers:
        return pickle.loads(message.pieces[0], buffers=message.buffers)
    return pickler_of_queues().loads(message.pieces[0])


STANDARD_PICKLER = reduction.ForkingPickler
