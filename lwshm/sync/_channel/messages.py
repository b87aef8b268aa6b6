"""A message, and its record in a ring: a serial number, a label, and one or more frames.

A frame is a word with its length, and then its bytes. The first is a pickle, and the others are
buffers that the pickle refers to.
"""

import errno

from ..._system import machine

SERIAL, LABEL, FRAMES = 0, 8, 16
WORD = 8
HAS_NEXT = 1  # in a frame's first word, below its length


class Message:
    def __init__(self, pieces: list[bytes], buffers: list[bytearray | memoryview]) -> None:
        self.pieces = pieces  # of the first frame
        self.buffers = buffers
        self.label = 0
        self.is_sent = False
        self.length = 0
        for piece in pieces:
            self.length += len(piece)
        self.size = FRAMES + frame_size(self.length)  # of its record
        for buffer in buffers:
            self.size += frame_size(len(buffer))


def frame_size(length: int) -> int:
    return WORD + (length + WORD - 1) // WORD * WORD


def write(record: int, serial: int, message: Message) -> None:
    machine.store64(record + SERIAL, serial)
    machine.store64(record + LABEL, message.label)
    frame, left = record + FRAMES, len(message.buffers)
    machine.store64(frame, message.length << 1 | (left > 0))
    address = frame + WORD
    for piece in message.pieces:
        address += machine.write_buffer(address, piece)
    frame += frame_size(message.length)
    for buffer in message.buffers:
        left -= 1
        length = machine.write_buffer(frame + WORD, buffer)
        machine.store64(frame, length << 1 | (left > 0))
        frame += frame_size(length)


def read(record: int, end: int) -> Message:
    """A private copy. `end` is the ring's."""
    frame = record + FRAMES
    word = head_of(frame, end)
    pieces = [machine.read_bytes(frame + WORD, word >> 1)]
    buffers: list[bytearray | memoryview] = []
    while word & HAS_NEXT:
        frame += frame_size(word >> 1)
        word = head_of(frame, end)
        buffers.append(machine.read_bytearray(frame + WORD, word >> 1))
    message = Message(pieces, buffers)
    message.label = machine.load64(record + LABEL)
    return message


def size_at(record: int, end: int) -> int:
    frame, word = record + FRAMES, HAS_NEXT
    while word & HAS_NEXT:
        word = head_of(frame, end)
        frame += frame_size(word >> 1)
    return frame - record


def head_of(frame: int, end: int) -> int:
    if frame + WORD <= end:
        word = machine.load64(frame)
        if word >> 1 <= end - frame - WORD:
            return word
    raise stray_token()


def stray_token() -> OSError:
    return OSError(errno.EBADMSG, "something other than lwshm has written to a queue's pipe")
