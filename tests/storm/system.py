"""What the storms need of Linux beyond the standard library."""

import ctypes
import os
import signal
import time

_PR_SET_PDEATHSIG = 1
_SIGEV_SIGNAL = 0
_PF_EXITING = 4

_libc = ctypes.CDLL(None, use_errno=True)
_timers = _libc if hasattr(_libc, "timer_create") else ctypes.CDLL("librt.so.1", use_errno=True)
_prctl, _timer_create, _timer_settime = _libc.prctl, _timers.timer_create, _timers.timer_settime


class Timer:
    """Has the kernel signal this process, which lands between any two of its instructions.

    A signal from another process mostly finds its target off the CPU, at a system call.
    """

    def __init__(self, number):
        self._event = (ctypes.c_int * 16)(0, 0, number, _SIGEV_SIGNAL)
        self._id = ctypes.c_void_p()
        self._id_pointer = ctypes.byref(self._id)
        self._times = (ctypes.c_long * 4)()

    def create(self):
        """A fork leaves timers behind, so each child does this for itself."""
        if _timer_create(time.CLOCK_MONOTONIC, self._event, self._id_pointer):
            raise OSError(ctypes.get_errno(), "cannot create a POSIX timer")

    def start(self, seconds):
        self._times[3] = int(seconds * 1e9)
        if _timer_settime(self._id, 0, self._times, None):
            raise OSError(ctypes.get_errno(), "cannot start a POSIX timer")


def die_with(parent):
    _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
    if os.getppid() != parent:
        os._exit(1)


def is_alive(pid):
    """False once it can run none of its own code again. It owes nothing to lwshm's own test."""
    try:
        with open(f"/proc/{pid}/stat", "rb", buffering=0) as file:
            flags = int(file.read().rpartition(b")")[2].split()[6])
    except (FileNotFoundError, ProcessLookupError):
        return False
    return not flags & _PF_EXITING
