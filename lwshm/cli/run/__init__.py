"""`lwshm run`: holding a lock for a command, as flock(1) does."""

import contextlib
import errno
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator

import click
from click.core import ParameterSource

from ...errors import LockTimeoutError, LwshmError, OwnerDiedWarning
from ...keyed.locks import KeyedLock
from ...primitives import Lock
from ...segment import Segment, attachment_of
from .. import segments
from ..wording import Failure, explain
from . import dispositions, lookup, supervisor, syntax

_OPENING_STATUSES = {
    **dict.fromkeys((errno.ENOSPC, errno.EROFS, errno.EDQUOT), os.EX_CANTCREAT),
    **dict.fromkeys((errno.ENOMEM, errno.EMFILE, errno.ENFILE), os.EX_OSERR),
}


def _seconds(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not value >= 0:  # nor NaN
        raise click.BadParameter("give a number of seconds, 0 or more")
    return None if value is None or value > threading.TIMEOUT_MAX else value


def _mode(context: click.Context, option: click.Parameter, text: str) -> int:
    with contextlib.suppress(ValueError):
        if 0o600 <= (mode := int(text, 8)) <= 0o777:
            return mode
    raise click.BadParameter("give an octal mode that lets the owner read and write, such as 660")


@click.command(cls=syntax.FlockCommand)
@segments.argument
@click.argument("lock_name", metavar="LOCK")
@click.argument("command", metavar="[--] COMMAND...", nargs=-1, required=True)
@click.option(
    "-s/-x",
    "--shared/--exclusive",
    " /-e",
    "shared",
    help="Share the lock with other readers, or hold it alone (the default).",
)
@click.option(
    "-n",
    "--nb",
    "--nonblock",
    "--nonblocking",
    "nonblock",
    is_flag=True,
    help="Fail rather than wait.",
)
@click.option(
    "-w",
    "--wait",
    "--timeout",
    "timeout",
    type=float,
    metavar="SECONDS",
    callback=_seconds,
    help="Fail after waiting this long.",
)
@click.option(
    "-E",
    "--conflict-exit-code",
    "conflict_status",
    type=click.IntRange(0, 255),
    metavar="N",
    default=1,
    help="The exit status when -n or -w fails, in place of 1.",
)
@click.option(
    "--mode",
    metavar="OCTAL",
    default="600",
    callback=_mode,
    help="For a new segment. One such as 660 also accepts another user's segment.",
)
@click.pass_context
def run(
    context: click.Context,
    name: str,
    lock_name: str,
    command: tuple[str, ...],
    shared: bool | None,
    nonblock: bool,
    timeout: float | None,
    conflict_status: int,
    mode: int,
) -> None:
    """Hold a lock while a command runs, as flock does.

    The segment and the lock are made if need be. A new lock is a mutex, or a read-write lock if -s
    or -x is given. The exit status is the command's. Its environment has LWSHM_OWNER_DIED=1 if the
    last holder died, and 0 if not. If lwshm is killed, so is the command, with all that it started.

    \b
    Examples:
      lwshm run shop orders -- ./import.sh    against seg.mutex("orders")
      lwshm run -n cron backup -- ./backup    unless it is running already
      lwshm run -s -w 5 shop stock -- ./report
      lwshm run shop 'rows[17]' -- ./fix-row 17
      lwshm run shop 'pages[user:42]' -- ./render 42
    """
    warnings.simplefilter("ignore", OwnerDiedWarning)  # it is the command that is told
    # Not `default=None`, which some versions of click turn into False.
    if context.get_parameter_source("shared") is ParameterSource.DEFAULT:
        shared = None
    ignored = dispositions.ignored_by_caller()  # before the wait, which the caller may not outlast
    with _opened(name, mode, create=lookup.can_be_new(lock_name)) as segment:
        try:
            locks = lookup.locks_in(segment, lock_name, shared)
            with _holding(locks, 0 if nonblock else timeout):
                _run_holding(segment, any(lock.owner_died for lock in locks), command, ignored)
        except KeyboardInterrupt:
            _die_of_ctrl_c()
            raise
        except LockTimeoutError:
            raise click.exceptions.Exit(conflict_status) from None
        except (LwshmError, OSError) as error:
            raise Failure(explain(error), os.EX_OSERR) from None


@contextlib.contextmanager
def _holding(locks: list[Lock | KeyedLock], timeout: float | None) -> Iterator[None]:
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        for lock in locks:
            spent = time.monotonic() - started
            stack.enter_context(lock.hold(timeout and max(timeout - spent, 0)))
        yield


@contextlib.contextmanager
def _opened(name: str, mode: int, create: bool) -> Iterator[Segment]:
    try:
        segment = Segment(name, create=create, mode=mode)
    except (LwshmError, OSError) as error:
        status = _OPENING_STATUSES.get(getattr(error, "errno", 0), os.EX_NOINPUT)
        raise Failure(explain(error), status) from None
    try:
        yield segment
    finally:
        attachment_of(segment).registry.unregister_if_idle()  # or each run would leave a dead slot
        segment.close()


def _run_holding(
    segment: Segment, is_told: bool, command: tuple[str, ...], ignored: set[int]
) -> None:
    news = {b"LWSHM_OWNER_DIED": b"1" if is_told else b"0"}
    status = supervisor.run(command, news, ignored, attachment_of(segment).liveness)
    if status == -signal.SIGINT:
        _die_of_ctrl_c()
    if status < 0:
        os._exit(128 - status)  # with the lock held, so that the command's death is the holder's
    if status:
        raise click.exceptions.Exit(status)  # like any exception, this leaves a notice unspent


def _die_of_ctrl_c() -> None:
    """Bash goes on with a loop or a script if its child merely exits, even with 130."""
    with contextlib.suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
        if os.tcgetpgrp(terminal.fileno()) == os.getpgrp():  # or no key can have sent it
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
            signal.raise_signal(signal.SIGINT)
