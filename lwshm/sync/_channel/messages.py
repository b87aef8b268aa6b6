"""A message, and its packet in a ring: a serial number, a label, and one or more frames.

A frame is a word with its length, and then its bytes. The first is a pickle, and the others are
buffers that the pickle refers to.
"""

import errno
from typing import Any

from .windows import Window

SERIAL, LABEL, FRAMES = 0, 8, 16
WORD = 8
HAS_NEXT = 1  # in a frame's first word, below its length


class Message:
    def __init__(self, pieces: list[Any], buffers: list[bytearray | memoryview]) -> None:
        self.pieces = pieces  # of the first frame
        self.buffers = buffers
        self.label = 0
        self.is_sent = False
        self.waiting_since = 0  # for room
        # If it carries descriptors, the most bytes that its sender may have waiting with it. Each
        # stays open in the sender until it is received.
        self.most_ahead = 0
        self.loans: list[int] | None = None  # of the queues in it: see loans.py
        self.length = 0
        for piece in pieces:
            self.length += len(piece)
        self.size = FRAMES + frame_size(self.length)  # of its packet
        for buffer in buffers:
            self.size += frame_size(len(buffer))

    def copy_buffers(self) -> None:
        """They are views of the caller's arrays, which it may change once its call returns."""
        self.buffers = [bytearray(buffer) for buffer in self.buffers]


def frame_size(length: int) -> int:
    return WORD + (length + WORD - 1) // WORD * WORD


def write(window: Window, packet: int, serial: int, message: Message) -> None:
    window.store(packet + SERIAL, serial)
    window.store(packet + LABEL, message.label)
    frame, left = packet + FRAMES, len(message.buffers)
    window.store(frame, message.length << 1 | (left > 0))
    offset = frame + WORD
    for piece in message.pieces:
        offset += window.write(offset, piece)
    frame += frame_size(message.length)
    for buffer in message.buffers:
        left -= 1
        length = window.write(frame + WORD, buffer)
        window.store(frame, length << 1 | (left > 0))
        frame += frame_size(length)


def read(window: Window, packet: int) -> Message:
    """A private copy."""
    frame = packet + FRAMES
    word = head_of(window, frame)
    pieces = [window.read(frame + WORD, word >> 1)]
    buffers: list[bytearray | memoryview] = []
    while word & HAS_NEXT:
        frame += frame_size(word >> 1)
        word = head_of(window, frame)
        buffers.append(window.read_writable(frame + WORD, word >> 1))
    message = Message(pieces, buffers)
    message.label = window.load(packet + LABEL)
    return message


def size_at(window: Window, packet: int) -> int:
    frame, word = packet + FRAMES, HAS_NEXT
    while word & HAS_NEXT:
        word = head_of(window, frame)
        frame += frame_size(word >> 1)
    return frame - packet


def head_of(window: Window, frame: int) -> int:
    if frame + WORD <= window.size:
        word = window.load(frame)
        if word >> 1 <= window.size - frame - WORD:
            return word
    raise stray_token()


def stray_token() -> OSError:
    return OSError(errno.EBADMSG, "something other than lwshm has written to a queue's pipe")
