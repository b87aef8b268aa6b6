"""From objects to messages and back, as `multiprocessing` would, but with fewer copies.

Programs bring in `dill` or `cloudpickle` by replacing the original's pickler or its methods. Its
`queues` and `connection` modules each have their own name for it, and each is honoured here
wherever the original would use it.
"""

import copyreg
import functools
import pickle
import sys
from multiprocessing import connection, queues, reduction, resource_sharer
from types import SimpleNamespace
from typing import Any

from ..._system import machine
from . import loans
from .messages import Message

PROTOCOL = 5  # the first that hands over a buffer without copying it
LARGE_ARRAY = 1 << 14  # bytes. Smaller ones gain nothing, and would cease to own their data
SMALL_PICKLE = 1024  # a longer one may have left its pickler with a large table to clear each time
WARNS_ON_WRITE = 1 << 31  # among an array's flags
ORIGINAL_PIPE = 1 << 16  # bytes

STANDARD: Any = reduction.AbstractReducer.ForkingPickler  # even if its usual name has been taken
STANDARD_MEMBERS = vars(STANDARD)
# It keeps a duplicate of each descriptor that is pickled, and counts them.
SHARER: Any = resource_sharer._resource_sharer  # type: ignore[attr-defined]


class MessagePickler(STANDARD):  # type: ignore[misc]
    """The original's constructor copies both tables of reducers, which costs more than the rest."""

    __init__ = pickle.Pickler.__init__


class Encoder:
    """It lasts for as long as no reducer, and no member of the standard pickler, is replaced."""

    def __init__(self) -> None:
        self.members = dict(STANDARD_MEMBERS)
        self.is_usable = is_unpatched()
        self.standard = dict(copyreg.dispatch_table)
        self.registered = STANDARD._extra_reducers
        self.extra = dict(self.registered)
        self.pieces: list[Any] = []
        self.buffers: list[bytearray | memoryview] = []
        array = getattr(sys.modules.get("numpy"), "ndarray", None)
        self.reducers = {array: reduce_array, **self.standard, **self.extra}
        self.has_numpy = array is not None
        self.renew_pickler()

    def renew_pickler(self) -> None:
        sink = SimpleNamespace(write=self.pieces.append)
        self.pickler = MessagePickler(sink, PROTOCOL, buffer_callback=BufferSorter(self.buffers))
        self.pickler.dispatch_table = self.reducers

    def is_current(self) -> bool:
        return bool(
            self.members == STANDARD_MEMBERS
            and self.standard == copyreg.dispatch_table
            and self.extra == self.registered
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


def is_unpatched() -> bool:
    """Whether the standard pickler does only what MessagePickler does in its place."""
    methods = STANDARD.__init__, getattr(STANDARD.dumps, "__func__", None)
    return (
        all(getattr(method, "__globals__", None) is vars(reduction) for method in methods)
        and STANDARD.loads is pickle.loads
        and STANDARD._copyreg_dispatch_table is copyreg.dispatch_table
    )


def reduce_array(array: Any) -> Any:
    """Only a plain array arrives the same under the newer protocol as under the default one."""
    is_plain = (
        array.nbytes >= LARGE_ARRAY
        and array.dtype.isnative
        and (flags := array.flags).forc
        and 0 <= flags.num < WARNS_ON_WRITE  # a broadcast, of which `writeable` would warn
        and flags.writeable
    )
    return array.__reduce_ex__(PROTOCOL if is_plain else pickle.DEFAULT_PROTOCOL)


def pickler_of_queues() -> Any:
    return queues._ForkingPickler  # type: ignore[attr-defined]


def pickler_of_connections() -> Any:
    return connection._ForkingPickler  # type: ignore[attr-defined]


def encode(pickler: Any, item: object) -> Message:
    shared, lent = SHARER._key, loans.latest
    try:
        message = encode_quickly(item) if pickler is STANDARD else None
        if message is None:
            message = Message([bytes(machine.call_user(pickler.dumps, (item,)))], [])
    except BaseException:
        loans.recall(loans.made_since(lent))
        raise
    if loans.latest != lent:
        message.loans = loans.made_since(lent)
    if SHARER._key != shared:
        message.most_ahead = ORIGINAL_PIPE
    return message


def encode_quickly(item: object) -> Message | None:
    encoder = take_encoder()
    if not encoder.is_usable:
        idle_encoders.append(encoder)
        return None
    if machine.NEEDS_GIL:  # the detour would cost a small message a tenth of its time
        encoder.pickler.dump(item)
    else:
        machine.call_user(encoder.pickler.dump, (item,))
    pieces = encoder.pieces
    if len(pieces) > 1:  # the long ones are the caller's own objects, which it may go on to resize
        pieces = [piece if type(piece) is bytes else frozen(piece) for piece in pieces]
    message = Message(pieces[:], encoder.buffers[:])
    del encoder.pieces[:], encoder.buffers[:]
    if message.length <= SMALL_PICKLE:
        encoder.pickler.clear_memo()
    else:
        encoder.renew_pickler()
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


def decode(pickler: Any, message: Message) -> Any:
    if message.buffers and pickler.loads is pickle.loads:
        return load_with_buffers(message)
    return machine.call_user(pickler.loads, (one_pickle(message),))


def load_with_buffers(message: Message) -> Any:
    if machine.NEEDS_GIL:
        return pickle.loads(message.pieces[0], buffers=message.buffers)
    loads = functools.partial(pickle.loads, buffers=message.buffers)
    return machine.call_user(loads, (message.pieces[0],))


def one_pickle(message: Message) -> Any:
    """For a reader that knows nothing of buffers."""
    if not message.buffers:
        return message.pieces[0]
    return machine.call_user(pickler_of_queues().dumps, (load_with_buffers(message),))
