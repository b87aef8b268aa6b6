"""Tying a file to a segment: a region number for its locks' keys, and no other segment on it.

Waiter ids mean something in one segment only. Through another, every holder would look dead.
"""

from .._memory import directories
from .._system import forks
from .._system.file_identity import File
from .._system.weak_set import WeakSet
from . import marks, region_table
from .attachment import Attachment

_claims: "WeakSet[Claim]" = WeakSet()


class Claim:
    """Lasts while this process, or a child that it forked, has a region in the file."""

    def __init__(self, attachment: Attachment, file: File, descriptor: int | None) -> None:
        self.attachment = attachment
        self.file = file
        # Anonymous memory has no file to mark, so only `_claims` watches over it. The mark comes
        # first here so that it is dropped first: a mark with no number would mislead.
        self._mark: object = None
        self._number_pin: object = None
        identity = attachment.file.header.identity
        if descriptor is not None:  # early too, so that a refusal leaves the table alone
            marks.check_rivals(descriptor, file, identity)
        with attachment.editing():
            self.region, is_twin, self._number_pin = region_table.number(
                attachment.arena, file, descriptor, identity
            )
        if descriptor is not None:
            self._mark = marks.mark(descriptor, file, identity, is_twin)


def claim(attachment: Attachment, file: File, descriptor: int | None) -> Claim:
    found = _known(attachment, file, None)
    if found is None:
        found = Claim(attachment, file, descriptor)
        with forks.no_fork():
            _claims.add(found)
            _known(attachment, file, found)  # one may have been made meanwhile
    return found


def _known(attachment: Attachment, file: File, new: Claim | None) -> Claim | None:
    """This process's claim on the file, if it has one. Raises if any is at odds with it."""
    found = None
    for reference in _claims.references():
        other = reference()
        if other is None or other is new or not other.file.looks_like(file):
            continue
        same = file.is_same_as(other.file)
        if other.attachment is not attachment:
            if same or (same is None and file.has_path_of(other.file)):
                raise marks.taken(file, directories.name_of(other.attachment.file.path))
        elif same or (same is None and file.stamp is None and file.has_path_of(other.file)):
            found = other
        elif same is False and new is not None and new.region == other.region:
            raise marks.unsure(file)  # lwshm 0.1.0 has both under one number
    return found
