"""The `lwshm` command. Each subcommand has a module, and is listed here."""

import signal
from typing import Any

import click

from ..errors import LwshmError
from . import demo, output, show


class _Commands(click.Group):
    """Turns what can go wrong in any subcommand into a line on stderr."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            raise  # click ends quietly on this one
        except (LwshmError, OSError) as error:
            raise click.ClickException(output.explain(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lwshm", message=f"lwshm %(version)s ({output.BUILD} build)")
def main() -> None:
    """Locks between processes that survive kill -9.

    \b
    Examples:
      lwshm demo         watch a worker be killed and its data repaired
      lwshm show shop    see who holds and who awaits the locks of "shop"
    """


main.add_command(demo.demo)
main.add_command(show.show)
