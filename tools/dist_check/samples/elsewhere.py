"""Imitates a system that lwshm does not run on, which must be told so in a sentence."""

import ctypes
import fcntl
import mmap
import os
import select
import sys


class OldLibrary(ctypes.CDLL):
    def __getitem__(self, name):
        if name == "sem_clockwait":
            raise AttributeError(name)
        return super().__getitem__(name)


def remove(module, *prefixes):
    for name in dir(module):
        if name.startswith(prefixes):
            delattr(module, name)


def expect_refusal(action):
    try:
        action()
    except Exception as error:
        if type(error).__name__ != "LwshmError" or "needs 64-bit Linux" not in str(error):
            raise
    else:
        sys.exit("it was not refused")


(system,) = sys.argv[1:]
if system == "windows":
    sys.platform, os.name = "win32", "nt"
    sys.modules["fcntl"] = sys.modules["posix_ipc"] = None
    expect_refusal(lambda: __import__("lwshm"))
else:
    if system == "macos":
        sys.platform = "darwin"
        remove(fcntl, "F_OFD_")
        remove(mmap, "MADV_DONTFORK", "MAP_POPULATE")
        remove(os, "O_PATH", "O_TMPFILE", "eventfd", "memfd_", "pidfd_", "posix_fallocate")
        remove(select, "epoll")
    else:
        ctypes.CDLL = OldLibrary
    import lwshm

    expect_refusal(lwshm.Segment)
    expect_refusal(lambda: lwshm.Segment("elsewhere"))
    expect_refusal(lwshm.sync.Lock)
