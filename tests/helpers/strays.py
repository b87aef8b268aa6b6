"""Stray writes into a named lock's word."""

from lwshm._names.key_names import Names
from lwshm.segment import attachment_of

from helpers.processes import shm_path


def offset_of(segment, name):
    entries = Names(attachment_of(segment).slots.history).entries()
    return next(entry.payload for entry in entries if entry.name == name.encode())


def overwrite_word(segment, name, data, at=0):
    with open(shm_path(segment.name), "r+b", buffering=0) as file:
        file.seek(offset_of(segment, name) + at)
        file.write(data)
