"""Making a channel, and taking one to a process that was not forked with it."""

import copyreg
from multiprocessing import reduction
from typing import Any

from ..._system import libc
from .board import Board, new_board
from .channel import Channel
from .memory_file import MemoryFile
from .pipe import Pipe, new_pipe, opened


def new_channel(*, has_tasks: bool = False, seats_set_aside: int = 0) -> Channel:
    libc.check_system()
    return Channel(new_board(MemoryFile.create(), seats_set_aside), new_pipe(), has_tasks)


def _reduce(channel: Channel) -> tuple[Any, ...]:
    descriptors = channel.board.file.descriptor, channel.pipe.reader, channel.pipe.writer
    copies = [reduction.DupFd(descriptor) for descriptor in [*map(opened, descriptors)]]
    return _reopen, (*copies, channel.has_tasks)


def _reopen(memory: Any, reader: Any, writer: Any, has_tasks: bool) -> Channel:
    board = Board(MemoryFile(memory.detach()))
    return Channel(board, Pipe(reader.detach(), writer.detach()), has_tasks)


copyreg.pickle(Channel, _reduce)
