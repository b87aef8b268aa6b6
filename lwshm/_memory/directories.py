"""Which directory holds a segment's file, and whether locks are safe there."""

from .._system import libc, pins
from .._system.arguments import shortened
from .._system.descriptors import OpenFile
from .._system.unpatched import environ, exists, posix
from ..errors import LwshmError, SegmentNotFoundError

SHM = "/dev/shm"  # where glibc's shm_open keeps its objects
VARIABLE = "LWSHM_DIR"
PREFIX = "lwshm."
# The log of records is beside their file, or if that has no name, beside the segment.
LOG_SUFFIX, LOG_PREFIX = "-lwshm", "lwshm-log."
MAX_NAME = 200

# By the type that `statfs` gives. On these, one kernel has every page and every lock of a file.
_IN_MEMORY = {0x0102_1994: "tmpfs", 0x8584_58F6: "ramfs"}
_ON_DISK = {
    0xEF53: "ext4",
    0x5846_5342: "XFS",
    0x9123_683E: "btrfs",
    0xF2F5_2010: "F2FS",
    0x2FC1_2FC1: "ZFS",
    0xCA45_1A4E: "bcachefs",
}


def checked_name(name: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a segment's name must be str, not {type(name).__name__}")
    bare = name.removeprefix("/")
    if not _is_name(bare):
        raise ValueError(
            f"a segment's name is 1 to {MAX_NAME} letters, digits and ._-, not {shortened(name)}"
        )
    return bare


def _is_name(name: str) -> bool:
    is_plain = name.isascii() and all(letter.isalnum() or letter in "._-" for letter in name)
    return is_plain and 0 < len(name) <= MAX_NAME


def temporary_name() -> str:
    return f"tmp-{posix.urandom(16).hex()}"


def is_temporary_name(name: str) -> bool:
    return name.startswith("tmp-") and len(name) == 36 and not name[4:].strip("0123456789abcdef")


def path_in(directory: str, name: str) -> str:
    return f"{directory.rstrip('/')}/{PREFIX}{name}"


def name_of(path: str) -> str:
    return path.rpartition("/")[2].removeprefix(PREFIX)


def path_of(name: str) -> str:
    """Of the segment that this name means here, whether or not there is one."""
    if is_temporary_name(name) and _must_fall_back():
        for directory in _temporary_directories():
            if exists(path_in(directory, name), follow_symlinks=False):
                return path_in(directory, name)
    return path_in(_usual(), name)


def new_temporary_path() -> str:
    """Only a nameless segment falls back. Two programs could miss each other's named one."""
    if not _must_fall_back():
        return path_in(_usual(), temporary_name())
    candidates = _temporary_directories()
    for directory in candidates:
        if posix.access(directory, posix.W_OK | posix.X_OK) and _is_safe(_type_of(directory)):
            return path_in(directory, temporary_name())
    raise LwshmError(
        f"{SHM} is missing, and no temporary directory can be written and has a file system on "
        f"which locks are safe (tried: {', '.join(candidates)}). Set {VARIABLE} to one that does"
    )


def paths() -> list[str]:
    """Of every segment that a name can mean here, in the order of the names."""
    if not _must_fall_back():
        return paths_in(_usual())
    found = [path for directory in _temporary_directories() for path in paths_in(directory)]
    return sorted((path for path in found if is_temporary_name(name_of(path))), key=name_of)


def all_of_them() -> list[str]:
    """The directories that `paths` looks in."""
    return _temporary_directories() if _must_fall_back() else [_usual()]


def check_exists(directory: str) -> None:
    if exists(f"{directory}/"):
        return
    if directory == SHM:
        raise SegmentNotFoundError(
            f"{SHM} is missing. Mount a tmpfs there, or set {VARIABLE} to one directory for all "
            "the programs that share the segment"
        )
    raise SegmentNotFoundError(f"{directory!r} is not a directory. Make it, or correct {VARIABLE}")


def check_safe(directory: str) -> None:
    """Whatever else is mounted at /dev/shm is taken to be meant for this."""
    kind = _type_of(directory)
    if kind == pins.OVERLAYFS:
        reason = "overlayfs, where living processes would look dead"
    elif directory != SHM and not _is_safe(kind):
        reason = (
            f"a file system (type {kind:#x}) that may keep its pages and locks outside this "
            "kernel, as NFS and FUSE do"
        )
    else:
        return
    safe = ", ".join([*_IN_MEMORY.values(), *_ON_DISK.values()])
    raise LwshmError(
        f"{directory} is on {reason}. Mount a tmpfs there, or set {VARIABLE} to a directory on "
        f"one of these: {safe}"
    )


def outlives_reboots(descriptor: int) -> bool:
    return libc.file_system_type(descriptor) in _ON_DISK


def _is_safe(kind: int) -> bool:
    return kind in _IN_MEMORY or kind in _ON_DISK


def _usual() -> str:
    chosen = environ.get(VARIABLE)
    if not chosen:
        return SHM
    check_exists(chosen)
    return _resolved(chosen)


def _must_fall_back() -> bool:
    return not environ.get(VARIABLE) and not exists(f"{SHM}/")


def _temporary_directories() -> list[str]:
    chosen = [environ.get(variable) for variable in ("TMPDIR", "TEMP", "TMP")]
    candidates = filter(None, [*chosen, "/tmp", "/var/tmp", environ.get("XDG_RUNTIME_DIR")])
    return list(dict.fromkeys(_resolved(each) for each in candidates if exists(f"{each}/")))


def _resolved(directory: str) -> str:
    """So that it means the same after a `chdir`, and in another process."""
    with OpenFile(directory, posix.O_PATH | posix.O_CLOEXEC) as descriptor:
        return posix.readlink(f"/proc/self/fd/{descriptor}")


def _type_of(directory: str) -> int:
    with OpenFile(directory, posix.O_PATH | posix.O_CLOEXEC) as descriptor:
        return libc.file_system_type(descriptor)


def paths_in(directory: str) -> list[str]:
    try:
        entries = posix.listdir(directory)
    except (FileNotFoundError, PermissionError):
        return []
    names = [entry.removeprefix(PREFIX) for entry in entries if entry.startswith(PREFIX)]
    return [path_in(directory, name) for name in sorted(filter(_is_name, names))]


def scratch_logs_in(directory: str) -> list[str]:
    """The paths of what may be logs that lwshm itself is to remove."""
    try:
        entries = posix.listdir(directory)
    except (FileNotFoundError, PermissionError):
        return []
    return [
        f"{directory}/{entry}"
        for entry in sorted(entries)
        if entry.startswith(LOG_PREFIX)
        or (directory == SHM and entry.endswith(LOG_SUFFIX) and not entry.startswith(PREFIX))
    ]
