"""`lwshm demo --pool`: one program, in which a worker is killed, on each of two modules."""

import contextlib
import functools
import multiprocessing
import os
import signal
from multiprocessing.connection import Connection
from typing import Any

import click

from ... import sync
from ...errors import WorkerDiedError
from .. import output
from . import crew

TIME_LIMIT = 2.0  # seconds
_NUMBERS = (1, 2, 3, 4)
_FATAL = 4
_HUNG = f"no answer after {TIME_LIMIT:g} s, and none will ever come."


def compare() -> None:
    output.write(f"A pool squares {_NUMBERS}. The worker that takes {_FATAL} gets SIGKILL.", "bold")
    output.heading("1. context = multiprocessing.get_context()")
    _show(multiprocessing)
    output.heading("2. context = lwshm.sync.get_context()")
    if _HUNG in _show(sync):
        raise click.ClickException("the program hung on lwshm.sync too")
    output.write()
    output.write("With one import changed, the program finished.", "bold green")


def _show(module: Any) -> list[str]:
    with crew.signals_deferred(), contextlib.ExitStack() as cleanup:
        program = crew.Worker(functools.partial(_program, module))
        cleanup.callback(program.kill)
        answers: list[str] = program.receive()
        program.join()
    for number, answer in zip(_NUMBERS, answers, strict=True):
        output.write(f"square({number}): {answer}")
    return answers


def _program(module: Any, pipe: Connection) -> None:
    with module.get_context("fork").Pool(2, _heed_sigterm) as pool:
        results = [pool.apply_async(_square, (number,)) for number in _NUMBERS]
        answers = list(map(_answer_of, results))
    pipe.send(answers)


def _heed_sigterm() -> None:
    """The demo's processes block it, but it is how `multiprocessing` ends a pool's workers."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def _square(number: int) -> int:
    if number == _FATAL:
        os.kill(os.getpid(), signal.SIGKILL)
    return number * number


def _answer_of(result: Any) -> str:
    try:
        return str(result.get(TIME_LIMIT))
    except WorkerDiedError as error:
        return f"WorkerDiedError: {error}."
    except multiprocessing.TimeoutError:
        return _HUNG
