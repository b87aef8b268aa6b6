"""The `lwshm` command. Each subcommand is a module with a function of the same name.

They are imported on demand, so that `run` does not wait for the tables' library to load.
"""

import importlib
import os
import signal
import sys
from typing import Any

import click

from .._system import support
from ..errors import LwshmError
from .wording import BUILD, Failure, explain

_MODULES = {
    "list": "listing",
    "show": "show",
    "top": "top",
    "stats": "stats",
    "log": "log",
    "profile": "profile",
    "deadlocks": "deadlocks",
    "recover": "recover",
    "rm": "rm",
    "gc": "gc",
    "run": "run",
    "demo": "demo",
}


class _Commands(click.Group):
    """Turns what can go wrong in any subcommand into a line on stderr, and a status above 1."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = _MODULES.get(cmd_name)
        if module is None:
            return None
        if not support.is_supported:
            raise Failure(explain(support.refusal()))
        command: click.Command = getattr(importlib.import_module(f".{module}", __name__), module)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            _drop_unwritable_output()
            ctx.exit(128 + signal.SIGPIPE)
        except (LwshmError, OSError) as error:
            _drop_unwritable_output()
            raise Failure(explain(error)) from None


def _drop_unwritable_output() -> None:
    """Or Python would try it again at exit, complain, and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lwshm", message=f"lwshm %(version)s ({BUILD} build)")
def main() -> None:
    """Locks between processes that survive kill -9.

    \b
    Examples:
      lwshm demo                       see a killed worker's data repaired
      lwshm list                       find the segments on this host
      lwshm show shop                  see who holds and who awaits each lock
      lwshm stats shop                 find the lock with the most waiting
      lwshm run shop orders -- make    hold a lock while a command runs

    Segments are in /dev/shm, or in the directory that LWSHM_DIR names.
    """
