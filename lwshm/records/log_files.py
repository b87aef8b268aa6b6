"""Opening the log of some memory: all its users get the same one, and never another's."""

import errno
import stat

from .._memory import descriptor as descriptors
from .._memory import layout, shmfile
from .._memory.arena import Arena
from .._memory.descriptor import Descriptor
from .._names import claims
from .._names.attachment import Attachment
from .._names.user_memory import ClaimedMemory
from .._system import file_identity, forks, libc, pins, procmaps
from .._system.descriptors import OpenFile
from .._system.digest import digest
from .._system.file_identity import File
from .._system.mapping import Mapping, NeededFor
from .._system.refusals import ignoring_refusals
from .._system.unpatched import exists, posix
from .._system.weak_set import WeakSet
from ..errors import SegmentFormatError
from . import log_header, log_paths, scratch_logs, tables
from .log_header import Identity, LogHeader
from .log_paths import LogPath

_POLL = 1_000_000
_FLAGS = posix.O_RDWR | posix.O_NOFOLLOW | posix.O_NONBLOCK | posix.O_CLOEXEC
_logs: "WeakSet[Log]" = WeakSet()


class Log:
    """It lasts while this process, or a child that it forked, has `Records` in the memory."""

    def __init__(self, attachment: Attachment, memory: ClaimedMemory) -> None:
        self.data_claim = memory.claim
        place = log_paths.of(attachment, memory)
        self.path, self.title = place.path, log_header.title_of(place.path)
        self.has_other_names = False
        with ignoring_refusals:
            self.has_other_names = posix.stat(place.beside).st_nlink > 1
        with attachment.editing():
            self.descriptor, self._usage, self._choice = _open(attachment, memory, place)
        with NeededFor(self.title):
            self.arena = Arena(self.descriptor, layout.LOG_HEAP)
        self.arena.flushes = False
        if place.is_scratch:
            scratch_logs.watch(self, place, self._usage, self._choice)
        number = self.descriptor.checked()
        file = File.of(procmaps.backing_of(self.arena.base, 1), number)
        self.claim = claims.claim(attachment, file, number)  # the locks' keys need its number

    def pin(self, byte: int, length: int) -> Mapping | Descriptor:
        pinned = _share(self.descriptor.checked(), byte, length)
        if pinned is None:
            raise pins.covered(self.path)
        return pinned

    def is_pinned(self, byte: int, length: int) -> bool:
        return pins.first_locked(self.descriptor.checked(), byte, length) is not None


def log_of(attachment: Attachment, memory: ClaimedMemory) -> Log:
    for log in _logs.members():
        if log.data_claim is memory.claim:
            return log
    log = Log(attachment, memory)
    _logs.add(log)
    return log


def _open(
    attachment: Attachment, memory: ClaimedMemory, place: LogPath
) -> tuple[Descriptor, Mapping | Descriptor, Mapping]:
    """With its pin as a user, and the pin in the segment which says that this is the data's log."""
    segment = attachment.file.descriptor.checked()
    choices = layout.first_log_byte(memory.claim.region, log_paths.digest_of(memory))
    data = Identity.of(memory.stamp) if memory.stamp else Identity(memory.backing.inode, 0, 0)

    def refuse_if_still_chosen() -> None:
        """The log's last user may have unpinned and removed it since the first look."""
        if pins.first_locked(segment, choices, layout.LOG_CHOICES) is not None:
            raise _other_log(memory, place)

    while True:
        chosen = pins.first_locked(segment, choices, layout.LOG_CHOICES)
        if chosen is not None and not exists(place.path):
            refuse_if_still_chosen()
            continue
        descriptor = _open_file(place)
        number = descriptor.number
        choice = choices + digest(b"%x %x" % (descriptor.inode or (0, 0))) % layout.LOG_CHOICES
        if chosen not in (None, choice):
            refuse_if_still_chosen()
            continue
        if chosen is None:
            _prepare_if_unused(descriptor, place, data)
        usage = _share(number, layout.USERS_BYTE, 1)
        if usage is not None and _is_at(place.path, descriptor):
            header = log_header.read(number, place.path)
            if header is not None and header.data.may_be(data):
                pinned = pins.pin(segment, choice, exclusive=False)
                if pinned is None:
                    raise pins.covered(attachment.file.path)
                return descriptor, usage, pinned
            if chosen is not None:
                refuse_if_still_chosen()
            elif header is not None:  # the users of a file that this one has replaced keep theirs
                shmfile.unlink(place.path, descriptor.inode)
        elif pins.first_locked(number, layout.USERS_BYTE + 1, 1) is not None:
            raise pins.covered(place.path)
        del usage
        libc.sleep(_POLL)


def _prepare_if_unused(descriptor: Descriptor, place: LogPath, data: Identity) -> None:
    """Start afresh, which gives the space back, unless there is something to undo."""
    with (
        forks.no_fork(),  # a child would keep the lock if this process were killed with it
        OpenFile(f"/proc/self/fd/{descriptor.number}", posix.O_RDWR) as number,
        pins.BriefLock(number, layout.USERS_BYTE) as is_alone,
    ):
        if not is_alone:
            return
        old = log_header.read(number, place.path)
        new = LogHeader(data, Identity.of(file_identity.stamp_of(number)))
        is_replaced = old is not None and old.own.may_be(new.own) and not old.data.may_be(data)
        if is_replaced:
            _check_not_restored(descriptor, place)
        if old is None or is_replaced or not tables.has_pending(descriptor, place.path):
            _take_permissions(number, place)
            log_header.start_afresh(number, new)
        elif old != new:
            log_header.rewrite(number, new)


def _check_not_restored(descriptor: Descriptor, place: LogPath) -> None:
    """A log that `cp` has put back in place looks like the one whose file was replaced."""
    is_newer = posix.fstat(descriptor.number).st_ctime_ns > posix.stat(place.beside).st_ctime_ns
    if is_newer and tables.has_pending(descriptor, place.path):
        raise ValueError(
            f"{place.path!r} has a transaction to undo, and was written after {place.beside!r} was "
            "replaced. If they were restored together, delete both and copy them again. If the "
            "data is new, delete the log"
        )


def _open_file(place: LogPath) -> Descriptor:
    try:
        descriptor = _open_or_create(place.path)
    except OSError as error:
        if error.errno not in _ADVICE:
            raise
        problem = f"cannot keep the log of records() in {place.path!r}: {error.strerror}"
        raise OSError(error.errno, f"{problem}. {_ADVICE[error.errno]}") from None
    status = posix.fstat(descriptor.number)
    if not stat.S_ISREG(status.st_mode):
        raise SegmentFormatError(f"{place.path!r}, where records() keeps its log, is no plain file")
    with ignoring_refusals:
        beside = posix.stat(place.beside)
        may_write = beside.st_mode & (0o022 if status.st_gid == beside.st_gid else 0o002)
        if status.st_uid in (0, posix.geteuid(), beside.st_uid) or may_write:
            return descriptor
        raise SegmentFormatError(
            f"{place.path!r} belongs to a user who may not write to {place.beside!r}, and so "
            "cannot be trusted as its log. Remove it, or change its owner"
        )
    return descriptor


_ADVICE = {
    errno.EACCES: "Allow this user to create and write that file",
    errno.EROFS: "Mount the data's directory for writing, and not only the file",
    errno.ENAMETOOLONG: "Give the data's file a shorter name",
    errno.ELOOP: "Remove that symbolic link",
    errno.EISDIR: "Move that directory away",
}


def _open_or_create(path: str) -> Descriptor:
    """In two steps, since O_CREAT can be refused for another user's file in a sticky directory."""
    while True:
        try:
            return descriptors.open_path(path, _FLAGS, 0)
        except FileNotFoundError:
            pass
        try:
            return descriptors.open_path(path, _FLAGS | posix.O_CREAT | posix.O_EXCL, 0o600)
        except FileExistsError:
            pass


def _take_permissions(descriptor: int, place: LogPath) -> None:
    """As far as this user may. The log has copies of the data, and all its users write to both."""
    with ignoring_refusals:
        beside = posix.stat(place.beside)
        mode = beside.st_mode & 0o666
        with ignoring_refusals:
            posix.fchown(descriptor, -1 if posix.geteuid() else beside.st_uid, beside.st_gid)
        if posix.fstat(descriptor).st_gid != beside.st_gid:
            mode &= ~0o060 | mode << 3  # its own group gets no more than others do
        posix.fchmod(descriptor, mode | 0o600)


def _share(descriptor: int, byte: int, length: int) -> Mapping | Descriptor | None:
    if pins.can_pin(descriptor):
        return pins.pin(descriptor, byte, exclusive=False, length=length)
    return descriptors.pinning(descriptor, byte, length)


def _is_at(path: str, descriptor: Descriptor) -> bool:
    with ignoring_refusals:
        status = posix.lstat(path)
        return (status.st_dev, status.st_ino) == descriptor.inode
    return False


def _other_log(memory: ClaimedMemory, place: LogPath) -> ValueError:
    return ValueError(
        f"{memory.backing.path!r} has records in use whose log is not {place.path!r}. The file "
        "has another name, or it or its log was moved or deleted. Use the same path in every "
        "process, or close their Records first"
    )
