"""Finding out whether this process was started with SIGPIPE or SIGXFSZ ignored.

Python ignores both as it starts, and keeps no record of what they were. The only witness left is
the parent. Most that ignore SIGPIPE, such as Python, Rust and Node, restore it for their children,
so only a shell is believed: POSIX has it pass on what it ignores.
"""

import os
import signal
from pathlib import Path

OVERWRITTEN = (signal.SIGPIPE, signal.SIGXFSZ)
_SHELLS = {"bash", "dash"}  # known to ignore neither for their own sake


def ignored_by_caller() -> set[int]:
    """Those of `OVERWRITTEN`; none if there is no telling."""
    try:
        parent = _field("self", b"PPid").decode()  # not getppid: /proc may be an outer namespace's
        program = os.readlink(f"/proc/{parent}/exe").removesuffix(" (deleted)")
        ignored = int(_field(parent, b"SigIgn"), 16)
    except OSError:
        return set()
    if os.path.basename(program) not in _SHELLS:
        return set()
    return {number for number in OVERWRITTEN if ignored >> (number - 1) & 1}


def _field(process: str, name: bytes) -> bytes:
    status = Path("/proc", process, "status").read_bytes()
    return status.partition(b"\n" + name + b":")[2].split()[0]
