"""The machine under the protocol, in its portable body. machine.h is the native one.

Loads and compare-and-swaps are sequentially consistent, and stores have release order. Times are
nanoseconds on the monotonic clock. An exception can surface from any function here, before or
after it took effect.
"""

import ctypes
import hashlib
import itertools
import math
import mmap
import struct
import sys
import types
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

# The views that `atomics` offers make objects with a Python `__del__` in every operation, and a
# KeyboardInterrupt that lands in one is lost. The functions beneath them take plain addresses.
from atomics import MemoryOrder
from atomics._impl.patomic import Patomic

from . import ffi, forkwatch, frames
from .unpatched import fcntl, posix, thread

NATIVE = False
NEEDS_GIL = True

_Instance = TypeVar("_Instance")
_Result = TypeVar("_Result")

_SEQ_CST = MemoryOrder.SEQ_CST.value
_RELEASE = MemoryOrder.RELEASE.value
_CLOCK_REALTIME, _CLOCK_MONOTONIC, _RLIMIT_AS = 0, 1, 9
_MAP_FAILED = ctypes.c_void_p(-1).value
_FLOCK = struct.Struct("hhqqi4x")
_PUNCH_HOLE, _CLOSE_ON_EXEC, _SPLICE_AT_ONCE, _WRITABLE = 3, 1, 2, 0x200
_from_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_MOST_POSTS = 1024  # far more than stale posts come to


def _atomics(
    integer: "type[ctypes._SimpleCData[int]]",
) -> tuple[Callable[[int], int], Callable[[int, int, int], bool]]:
    operations = Patomic.ops(ctypes.sizeof(integer))
    atomic_load, atomic_cas = operations.fp_load, operations.xchg_ops.fp_cmpxchg_strong

    def load(address: int) -> int:
        value = integer()
        atomic_load(address, _SEQ_CST, ctypes.byref(value))
        return value.value

    def cas(address: int, old: int, new: int) -> bool:
        expected, desired = ctypes.byref(integer(old)), ctypes.byref(integer(new))
        return bool(atomic_cas(address, expected, desired, _SEQ_CST, _SEQ_CST))

    return load, cas


_BY_SIZE = {
    ctypes.sizeof(integer): _atomics(integer)
    for integer in (ctypes.c_uint8, ctypes.c_uint16, ctypes.c_uint32, ctypes.c_uint64)
}
load64, cas64 = _BY_SIZE[8]
_atomic_store64 = Patomic.ops(8).fp_store
_atomic_store32 = Patomic.ops(4).fp_store

_PID_BITS = 22
_generations = itertools.count(1)  # a child goes on from where its parent was


def now() -> int:
    """Not `time`'s, which test tools replace even in a private copy of that module."""
    return _time_of(_CLOCK_MONOTONIC)


def coarse_now() -> int:
    """As `now`, but up to a tick of the kernel's behind. Compiled, it takes a sixth of the time."""
    return _time_of(_CLOCK_MONOTONIC)


def wall_time() -> int:
    return _time_of(_CLOCK_REALTIME)


def _time_of(clock: int) -> int:
    moment = (ctypes.c_int64 * 2)()
    ffi.functions().clock_gettime(clock, moment)
    return int(moment[0] * 1_000_000_000 + moment[1])


def sleep(nanoseconds: int) -> None:
    """Without the GIL. A signal ends it early."""
    ffi.functions().usleep(nanoseconds // 1000)


def generation() -> int:
    """Constant in a process, and different in a child even if no fork hook ran. Never 0.

    A pid would not do: in a new PID namespace, a child can have its parent's.
    """
    pid, word = posix.getpid(), forkwatch.WIPED_WORD
    seen = word.value
    if seen % (1 << _PID_BITS) != pid:
        cas64(ctypes.addressof(word), seen, next(_generations) << _PID_BITS | pid)
    return word.value


def forks() -> int:
    """A number that changes when this process forks, even if no fork hook runs, and seldom else."""
    return forkwatch.count()


def current_thread() -> int:
    """The pthread handle alone would not do: it is reused at once, and a forked child keeps it."""
    return thread.get_ident() + (thread.get_native_id() << 42) + generation()


def load(address: int, size: int) -> int:
    return _BY_SIZE[size][0](address)


def cas(address: int, size: int, old: int, new: int) -> bool:
    return _BY_SIZE[size][1](address, old, new)


def store64(address: int, value: int) -> None:
    _atomic_store64(address, ctypes.byref(ctypes.c_uint64(value)), _RELEASE)


def store32(address: int, value: int) -> None:
    _atomic_store32(address, ctypes.byref(ctypes.c_uint32(value)), _RELEASE)


def read_bytes(address: int, length: int) -> bytes:
    """Like the next six, it is neither atomic nor ordered: the caller has the bytes to itself."""
    return bytes(_bytes_at(address, length))


def write_bytes(address: int, data: bytes) -> None:
    ctypes.memmove(address, data, len(data))


def copy(target: int, source: int, length: int) -> None:
    ctypes.memmove(target, source, length)


def checksum(address: int, length: int) -> int:
    """The format's, for the witnesses of a journal."""
    data, total = read_bytes(address, length), 0
    for start in range(0, length, 8):
        word = int.from_bytes(data[start : start + 8], "little")
        total += (word ^ word >> 32) * 0x9E37_79B9_7F4A_7C15 * (start + 1)
    return total % (1 << 64)


def write_buffer(address: int, data: bytes | bytearray | memoryview) -> int:
    """Gives its length."""
    _bytes_at(address, len(data))[:] = data
    return len(data)


def read_bytearray(address: int, length: int) -> bytearray:
    return bytearray(_bytes_at(address, length))


def blank_bytearray(length: int) -> bytearray:
    """For the caller to fill. It may hold anything."""
    return bytearray(length)


def trim_heap() -> None:
    """Have the C library give back the free pages of its heap."""
    ffi.functions().malloc_trim(0)


def _bytes_at(address: int, length: int) -> memoryview:
    return _from_memory(address, length, _WRITABLE)  # type: ignore[no-any-return]


def has_bytes(address: int, data: bytes) -> bool:
    return read_bytes(address, len(data)) == data


def new_numbers(count: int) -> Any:
    """Private storage for 64-bit integers, which may hold anything at first."""
    return [0] * count


def numbers_in(storage: Any) -> list[int]:
    """To be indexed, and used for no longer than the storage is kept. Natively it is a pointer."""
    return storage  # type: ignore[no-any-return]


def unpack_numbers(numbers: list[int], data: bytes, width: int, is_signed: bool) -> None:
    """From integers of this many bytes. One that is too large becomes the largest."""
    code = {1: "B", 2: "H", 4: "I", 8: "Q"}[width]
    items = struct.iter_unpack(code.lower() if is_signed else code, data)
    numbers[:] = [min(item, (1 << 63) - 1) for (item,) in items]


def sort_numbers(numbers: list[int], count: int, limit: int) -> int:
    """Put the first `count`, all from 0 to below `limit`, in order and with no repeats.

    Gives how many are left.
    """
    distinct = sorted(set(numbers[:count]))
    numbers[: len(distinct)] = distinct
    return len(distinct)


def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set. There must be one."""
    return (bits & -bits).bit_length() - 1


def event_reset(address: int) -> None:
    ffi.functions().sem_init(address, 1, 0)


def _event_is_sound(address: int) -> bool:
    # glibc aborts the process when the third word of a semaphore, its futex flags, is garbage.
    fresh = (ctypes.c_uint32 * 8)()
    event_reset(ctypes.addressof(fresh))
    posts = ctypes.c_int()
    ffi.functions().sem_getvalue(address, ctypes.addressof(posts))
    return load(address + 8, 4) == fresh[2] and 0 <= posts.value < _MOST_POSTS


def event_post(address: int) -> None:
    if _event_is_sound(address):
        ffi.functions().sem_post(address)


def event_wait(address: int, deadline: int) -> None:
    """Sleep, without the GIL, until a post, a signal or the deadline."""
    if not _event_is_sound(address):
        event_reset(address)
        return  # a post may have been turned away
    until = (ctypes.c_int64 * 2)(*divmod(deadline, 1_000_000_000))
    ffi.functions().sem_clockwait(address, _CLOCK_MONOTONIC, ctypes.addressof(until))


def pause(rounds: int) -> None:
    """Idle the core briefly. The interpreter is slow enough as it is."""


def prefetch(address: int) -> None:
    """Start fetching memory that is about to be written. It need not be mapped."""


def yield_cpu() -> None:
    ffi.functions().sched_yield()  # os.sched_yield keeps the GIL before Python 3.12


def check_signals() -> None:
    """Run pending signal handlers, as the interpreter does by itself."""


def digest(data: bytes) -> int:
    """The format's, for names, keys and file handles."""
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little")


def round_up(number: float) -> int:
    return math.ceil(number)


def thread_id() -> int:
    """The kernel's."""
    return thread.get_native_id()


def thread_ident() -> int:
    """Python's."""
    return thread.get_ident()


def thread_holder(segment: int) -> Any:
    """What this thread last gave `set_thread_holder` for this number, or None if that is forgotten.

    Natively it is plain per-thread state. It is safe to forget, and this body always does.
    """
    return None


def set_thread_holder(segment: int, holder: object) -> None:
    """It keeps no reference: call `forget_thread_holders` before letting the holder go."""


def forget_thread_holders() -> None:
    """In every thread. A fork does so too."""


def context() -> object:
    """Stands for the running task or callback of an event loop, or else for the code outside."""
    asyncio: Any = sys.modules.get("asyncio")
    loop = asyncio._get_running_loop() if hasattr(asyncio, "current_task") else None
    return None if loop is None else weakref.ref(asyncio.current_task(loop) or loop)


def is_within(earlier: object) -> bool:
    """Whether what `context` gave stands for the running task, or for code outside its loop."""
    return earlier is None or earlier is context()


def call_user(function: Callable[..., _Result], arguments: tuple[object, ...]) -> _Result:
    """Call code that may run for long, and let other threads use lwshm meanwhile."""
    return function(*arguments)


def own_frame() -> Any:
    """The innermost Python frame, or None."""
    return sys._getframe()


def code_of(frame: Any) -> Any:
    return frame.f_code


def identity(instance: object) -> int:
    return id(instance)


def is_plain_function(instance: Any) -> bool:
    """Whether it is a function or a method in Python, and not an `async def`."""
    function = instance.__func__ if type(instance) is types.MethodType else instance
    is_function = type(function) is types.FunctionType
    return is_function and not function.__code__.co_flags & frames.CO_COROUTINE


def weak_reference(instance: object) -> Any:
    return weakref.ref(instance)


def is_unshared(instance: object) -> bool:
    """Whether only one attribute and the caller's variable refer to it, and nothing weakly.

    It is safe to be wrong by saying no.
    """
    return False


def hide_from_collector(instance: object) -> None:
    """Keep the cycle collector from an object, and so from all that it refers to."""
    ctypes.pythonapi.PyObject_GC_UnTrack(ctypes.py_object(instance))


def probe_byte(descriptor: int, byte: int) -> int:
    """1 if another open file has locked this byte, 0 if not, or minus an errno.

    2 if a wider lock covers it. The kernel reports only one lock, so that may hide a pin.
    """
    question = _FLOCK.pack(fcntl.F_WRLCK, 0, byte, 1, 0)
    try:
        answer = fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, question)
    except OSError as error:
        if error.errno is None:  # a signal handler's TimeoutError, say
            raise
        return -error.errno
    lock_type, _, start, _, _ = _FLOCK.unpack(answer)
    return 0 if lock_type == fcntl.F_UNLCK else 1 if start == byte else 2


def map_file(descriptor: int, size: int, offset: int, writable: bool) -> int:
    """The address of a new shared mapping. Like the next three, it fails with minus an errno."""
    protection = mmap.PROT_READ | (mmap.PROT_WRITE if writable else 0)
    address = ffi.functions().mmap(None, size, protection, mmap.MAP_SHARED, descriptor, offset)
    return -ctypes.get_errno() if address == _MAP_FAILED else int(address)


def keep_from_children(address: int, size: int) -> int:
    """Gives 1, and does nothing, where even nonsense is accepted as advice, as by qemu-user."""
    madvise = ffi.functions().madvise
    if madvise(address, size, -1) == 0:
        return 1
    return -ctypes.get_errno() if madvise(address, size, mmap.MADV_DONTFORK) else 0


def fallocate(descriptor: int, start: int, length: int) -> int:
    return -ctypes.get_errno() if ffi.functions().fallocate(descriptor, 0, start, length) else 0


def file_system_type(descriptor: int) -> int:
    status = (ctypes.c_long * 32)()
    return -ctypes.get_errno() if ffi.functions().fstatfs(descriptor, status) else int(status[0])


def punch_hole(descriptor: int, start: int, length: int) -> None:
    """Give back these pages of a file, where the system can."""
    ffi.functions().fallocate(descriptor, _PUNCH_HOLE, start, length)


def memory_file() -> int:
    """A descriptor for a new file in memory. Like the next three, it fails with minus an errno."""
    return _or_errno(ffi.functions().memfd_create(b"lwshm", _CLOSE_ON_EXEC))


def read_word(descriptor: int, address: int) -> int:
    """Up to 8 bytes, from a descriptor that does not block. Gives how many."""
    return _or_errno(ffi.functions().read(descriptor, address, 8))


def write_word(descriptor: int, value: int) -> int:
    return _or_errno(ffi.functions().write(descriptor, ctypes.byref(ctypes.c_uint64(value)), 8))


def copy_pipe(source: int, target: int, most: int) -> int:
    """Copy one pipe's bytes into another at one instant, and leave them where they are."""
    return _or_errno(ffi.functions().tee(source, target, most, _SPLICE_AT_ONCE))


def _or_errno(result: int) -> int:
    return -ctypes.get_errno() if result < 0 else result


def unmap(address: int, size: int) -> None:
    ffi.functions().munmap(address, size)


def address_space_limit() -> int:
    """In bytes, or negative if there is none."""
    limits = (ctypes.c_int64 * 2)()
    ffi.functions().getrlimit(_RLIMIT_AS, limits)
    return int(limits[0])


def publish_api(callbacks: tuple[object, object, object], *members: object) -> tuple[Any, int]:
    """The capsule and the address of the table in include/lwshm.h. This machine has none.

    The callbacks open an array, perform a call on it and close it. The members follow `close`.
    """
    raise NotImplementedError


def call_with_gil(opening: int, operation: int, index: int, mode: int, timeout: float) -> int:
    """The second callback, from a thread that need not have the GIL. If it raises, -1."""
    raise NotImplementedError


def begin_call(opening: int) -> bool:
    """Whether the thread has a lane. Follow it with `end_call`, or with `call_with_gil`."""
    return False


def end_call(outcome: int) -> int:
    return outcome


def call_of(state: int) -> int:
    """The opening on which the thread with this `thread_state` has begun a call, or 0."""
    return 0


def fence_threads() -> None:
    """As if every thread of the process had made a full memory fence."""


def lane(kind: type[_Instance], opening: int) -> _Instance:
    """What this thread gave `set_thread_lane`. Call it only after `begin_call`."""
    raise NotImplementedError


def set_thread_lane(opening: int, lane: object) -> None:
    """None unsets it. As with `set_thread_holder`, it is not kept alive and may be forgotten."""


def thread_state() -> int:
    """By which other threads can ask about this one, even after it has ended."""
    return 0


def count_share(change: int) -> None:
    """Add to a number of the thread's own, as it begins or ends a share of a parallel loop."""


def shares_of(state: int) -> int:
    return 0


def count_interrupts() -> None:
    """From now on, count each SIGINT on its way to Python's handler."""


def interrupts() -> int:
    return 0


def quicken(kind: type) -> None:
    """Make a `with` over one of its instances cheaper, and on CPython 3.14 safe from Ctrl-C."""


def entered(instance: object) -> bool:
    """True. The `__enter__` of a quickened class must end by returning this."""
    return True


def own_methods(kind: type) -> None:
    """Make its inherited `acquire`, `release` and `with` as quick to call as its own would be."""


def seal(kind: type, refusal: str) -> None:
    """Have this class and its subclasses raise TypeError from `__new__` and `__init__`.

    Then every instance comes from `blank`, and no method need check that its fields are set.
    """

    def refuse(*arguments: object, **options: object) -> None:
        raise TypeError(refusal)

    kind.__new__, kind.__init__ = staticmethod(refuse), refuse  # type: ignore[assignment,misc]


def blank(kind: type[_Instance]) -> _Instance:
    """An instance of a sealed class, which the caller must fill in before any user sees it."""
    return object.__new__(kind)


def inode_of(descriptor: int) -> tuple[int, int] | None:
    """With its device; None if it is closed. `posix.fstat` runs handlers even for compiled code."""
    try:
        status = posix.fstat(descriptor)
    except OSError as error:
        if error.errno is None:  # a signal handler's TimeoutError, say
            raise
        return None
    return status.st_dev, status.st_ino
