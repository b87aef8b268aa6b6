"""Running a command so that no part of it outlives this process's locks.

    wrapper (holds the lock) -> keeper -> command -> whatever that starts

| killed  | what follows                                                                      |
|---------|-----------------------------------------------------------------------------------|
| command | the keeper ends what it had started                                               |
| wrapper | the keeper's lifeline keeps the lock held while it kills everything below it      |
| keeper  | the kernel kills the command, and the wrapper adopts and kills the rest           |
| both    | the kernel kills the command; the rest hold the lock through inherited lifelines  |

The keeper never reaps the command. So its pid stays safe to signal, and the wrapper, which adopts
the corpse, reads the status for itself.
"""

import contextlib
import errno
import fcntl
import os
import shutil
import signal
import socket
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ..._slots.liveness import Liveness
from ..._system import libc
from ..._system.descriptors import above_streams
from ..wording import explain, quoted
from . import descendants, dispositions

_PASSED_ON = {
    signal.SIGHUP,
    signal.SIGINT,
    signal.SIGQUIT,
    signal.SIGTERM,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGALRM,
    signal.SIGWINCH,
}
_AWAITED = {*_PASSED_ON, signal.SIGCHLD}
_SI_KERNEL = 0x80  # the `si_code` of a signal from the terminal
_LOWEST_LIFELINE = 10  # shell scripts redirect the descriptors below this
_GRACE = 1.0  # seconds for a killed command's children to tidy up, while others wait for the lock
_PID_BYTES = 4


def run(
    command: Sequence[str], variables: dict[bytes, bytes], ignored: set[int], liveness: Liveness
) -> int:
    """The command's status, or minus its fatal signal. Signals stay blocked afterwards."""
    environment = _inherited_environment() | variables
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it were ignored, no status would be kept
    descendants.adopt_orphans()
    strangers = descendants.children()  # of a shell that became this process through `exec`
    with _lifeline(liveness):
        try:
            keeper, pid = _start(lambda: _become(command, environment, ignored, mask))
            if _pass_signals_on(pid, keeper):
                return _reap(pid)
        except BaseException:
            descendants.kill_all(sparing=strangers)
            raise
        descendants.kill_all(sparing=strangers)
        return -signal.SIGKILL


def _inherited_environment() -> dict[bytes, bytes]:
    """Not `os.environ`, to which Python adds LC_CTYPE in the C locale."""
    entries = (
        entry.partition(b"=") for entry in Path("/proc/self/environ").read_bytes().split(b"\0")
    )
    return {key: value for key, equals, value in entries if key and equals}


@contextlib.contextmanager
def _lifeline(liveness: Liveness) -> Iterator[None]:
    """Every descendant inherits it. It is cut at the end, for daemons that the command leaves."""
    original = liveness.lifeline()
    lifeline = fcntl.fcntl(original, fcntl.F_DUPFD, _LOWEST_LIFELINE)
    os.close(original)
    try:
        yield
    finally:
        everything = libc.FLOCK.pack(fcntl.F_UNLCK, os.SEEK_SET, 0, 0, 0)
        fcntl.fcntl(lifeline, fcntl.F_OFD_SETLK, everything)
        os.close(lifeline)


def _fork(job: Callable[[], None]) -> int:
    """The child never returns, since the frames above hold the parent's lock."""
    if pid := os.fork():
        return pid
    status = os.EX_OSERR
    try:
        job()
        status = 0
    except OSError as error:
        _complain(explain(error))
    finally:
        os._exit(status)


def _complain(message: str) -> None:
    with contextlib.suppress(OSError):
        if sys.stderr is not None:
            print(f"Error: {message}", file=sys.stderr, flush=True)


# ---- The wrapper


def _start(become_command: Callable[[], None]) -> tuple[int, int]:
    """The pids of the keeper and the command."""
    wrapper = os.getpid()
    ours, theirs = above_streams(socket.socketpair)

    def keep() -> None:
        ours.close()
        _keep(wrapper, theirs, become_command)

    with ours:
        with theirs:
            keeper = _fork(keep)
        pid = int.from_bytes(ours.recv(_PID_BYTES), sys.byteorder)
        if not pid:
            raise OSError("could not start a process for the command")
        # The terminal's signals so far may have missed it. It has them blocked, so none doubles.
        while early := signal.sigtimedwait(_PASSED_ON, 0):
            os.kill(pid, early.si_signo)
        with contextlib.suppress(ConnectionError):
            ours.send(b"\0")
    return keeper, pid


def _pass_signals_on(pid: int, keeper: int) -> bool:
    """Until the keeper ends. False if it was killed."""
    while True:
        received = signal.sigwaitinfo(_AWAITED)
        if received.si_signo == signal.SIGCHLD:
            ended, status = os.waitpid(keeper, os.WNOHANG)
            if ended:
                return status == 0
            continue
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if not _has_reached(pid, received):
                os.kill(pid, received.si_signo)


def _has_reached(pid: int, received: signal.struct_siginfo) -> bool:
    """A terminal signals a whole process group, except that a hang-up goes to the leader alone."""
    if received.si_code != _SI_KERNEL or received.si_signo == signal.SIGALRM:
        return False
    if received.si_signo == signal.SIGHUP and os.getsid(0) == os.getpid():
        return False
    return os.getpgid(pid) == os.getpgrp()


def _reap(pid: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


# ---- The keeper


def _keep(wrapper: int, channel: socket.socket, become_command: Callable[[], None]) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    descendants.adopt_orphans()
    descendants.signal_when_orphaned(signal.SIGCHLD)
    keeper = os.getpid()

    def await_start() -> None:
        descendants.signal_when_orphaned(signal.SIGKILL)
        if os.getppid() == keeper and channel.recv(1):
            become_command()

    with channel:
        pid = _fork(await_start)
        os.setsid()  # out of reach of a SIGKILL for the whole job. The command keeps the terminal
        with contextlib.suppress(ConnectionError):
            channel.send(pid.to_bytes(_PID_BYTES, sys.byteorder))
    ending = _await_end(pid, wrapper)
    if ending is not None and ending.si_code != os.CLD_EXITED:
        descendants.terminate_all(_GRACE, sparing={pid})
    if os.getppid() != wrapper:
        descendants.kill_all(sparing=set())


def _await_end(pid: int, wrapper: int) -> "os.waitid_result | None":
    """How the command ended; None if the wrapper went first. Orphans are reaped meanwhile."""
    while os.getppid() == wrapper:
        ending = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if ending is None:
            signal.sigwait({signal.SIGCHLD})
        elif ending.si_pid == pid:
            return ending
        else:
            _reap(ending.si_pid)
    return None


# ---- The command


def _become(
    command: Sequence[str], environment: dict[bytes, bytes], ignored: set[int], mask: Iterable[int]
) -> None:
    for number in dispositions.OVERWRITTEN:
        signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    try:
        _execute(command, environment)
    except OSError as error:
        _complain(f"cannot run {quoted(command[0])}: {error.strerror}")
    os._exit(os.EX_UNAVAILABLE)


def _execute(command: Sequence[str], environment: dict[bytes, bytes]) -> None:
    program, *arguments = command
    if not program:
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
    if first := shutil.which(program):
        try:
            os.execve(first, [program, *arguments], environment)
        except OSError as error:
            # A script with no `#!`. execvp(3) gives it to the shell, and Python's version skips it.
            if error.errno == errno.ENOEXEC:
                os.execve("/bin/sh", ["sh", first, *arguments], environment)
    os.execvpe(program, [program, *arguments], environment)
