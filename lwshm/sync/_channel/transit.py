"""Making a channel, and taking one to a process that was not forked with it."""

import copyreg
import errno
import weakref
from multiprocessing import context, reduction
from typing import Any, cast

from ..._system import forks, libc
from ..._system.unpatched import posix
from . import loans, signs
from .board import Board, new_board
from .channel import Channel
from .descriptor import SharedDescriptor
from .local import LocalState
from .memory_file import MemoryFile
from .pipe import CLOSED, new_pipe, opened

# A channel's identity, and its file's inode. The first is random, or 0 if release 0.2.0 made it.
Key = tuple[int, int]

_states: "weakref.WeakValueDictionary[Key, LocalState]" = weakref.WeakValueDictionary()


def new_channel(kind: str, *, maxsize: int = 0, seats_set_aside: int = 0, pool: int = 0) -> Channel:
    """The kind is one of `signs.KINDS`. A pool's results name the identity of its tasks."""
    libc.check_system()
    identity = int.from_bytes(posix.urandom(8), "little") | 1
    board = new_board(MemoryFile.create(), identity, seats_set_aside)
    signs.describe(board, kind, maxsize, identity if seats_set_aside else pool)
    pipe, has_tasks = new_pipe(), kind == "JoinableQueue"
    _states[_key_of(identity, board.file.owner)] = local = LocalState(board, has_tasks)
    return Channel(local, local.pipe(pipe.reading_end, pipe.writing_end))


def _key_of(identity: int, memory: SharedDescriptor) -> Key:
    return identity, posix.fstat(memory.number).st_ino


def _reduce(channel: Channel) -> tuple[Any, ...]:
    pipe, identity = channel.pipe, channel.board.identity
    opened(pipe.reader), opened(pipe.writer)
    ends = cast(list[SharedDescriptor], [pipe.reading_end, pipe.writing_end])
    lent = [channel.board.file.owner, *ends]
    if context.get_spawning_popen() is not None:
        return _copy_over, (identity, channel.has_tasks, *lent)
    if not identity:  # it may be on its way to a process of release 0.2.0
        return _reopen, (*[reduction.DupFd(each.number) for each in lent], channel.has_tasks)
    key, owner = _key_of(identity, lent[0]), posix.fstat(lent[0].number).st_uid
    return _borrow, (loans.lend(lent), key, owner, channel.has_tasks)


def _borrow(*arguments: Any) -> Channel:
    channel = _fetch(*arguments)
    channel.is_borrowed = True
    return channel


def _fetch(ticket: loans.Ticket, key: Key, owner: int, has_tasks: bool) -> Channel:
    if (local := _states.get(key)) is not None:
        pipe = local.pipe()
        if CLOSED not in (pipe.reader, pipe.writer):
            loans.cancel(ticket)
            return Channel(local, pipe)
    memory, reader, writer = loans.fetch(ticket)
    # Anyone can take a dead lender's address, and messages are pickles.
    if _key_of(key[0], memory) != key or posix.fstat(memory.number).st_uid != owner:
        raise OSError(errno.EBADMSG, "another process has answered for the queue's sender")
    return _copy_over(key[0], has_tasks, memory, reader, writer)


def _copy_over(
    identity: int,
    has_tasks: bool,
    memory: SharedDescriptor,
    reader: SharedDescriptor,
    writer: SharedDescriptor,
) -> Channel:
    key = _key_of(identity, memory)
    with forks.no_fork():  # for rival threads
        local = _states.get(key)
        if local is None:
            _states[key] = local = LocalState(Board(MemoryFile(memory), identity), has_tasks)
        return Channel(local, local.pipe(reader, writer))


def _reopen(memory: Any, reader: Any, writer: Any, has_tasks: bool) -> Channel:
    """As the pickles of release 0.2.0 have it."""
    return _copy_over(0, has_tasks, _adopt(memory), _adopt(reader), _adopt(writer))


def _adopt(passed: Any) -> SharedDescriptor:
    descriptor = SharedDescriptor(passed.detach())
    posix.set_inheritable(descriptor.number, False)
    return descriptor


copyreg.pickle(Channel, _reduce)
# As objects, so that two copies of a queue in one pickle pass each descriptor once.
copyreg.pickle(SharedDescriptor, lambda each: (_adopt, (reduction.DupFd(each.number),)))
