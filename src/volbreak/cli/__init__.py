"""The command line. Each command imports its work only when it is run."""

import io
import os
import sys
from importlib import import_module
from typing import Any

import click

from volbreak.errors import SettingsError, VolbreakError
from volbreak.wording.phrases import printable

EXIT_FAILED = 1
EXIT_USAGE = 2
EXIT_REFUSED_INPUT = 3


# Each command, in the order of the help, and the module that has it.
_COMMANDS = {
    "demo": "demo",
    "run": "run",
    "reprocess": "run",
    "reconcile": "run",
    "withdraw": "run",
    "rebuild": "run",
    "serve": "serve",
    "status": "status",
    "news": "status",
    "report": "report",
    "sql": "sql",
    "export": "sql",
    "detect": "detect",
    "compare": "compare",
    "backtest": "backtest",
    "tables": "detect",
    "inspect": "inspect",
    "simulate": "simulate",
    "study": "simulate",
}


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # for what its encoding lacks
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__name__}.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # The reader, such as `head`, has what it wanted. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except (VolbreakError, OSError) as error:
            click.echo("Error: " + "\n".join(map(printable, str(error).split("\n"))), err=True)
            ctx.exit(EXIT_USAGE if isinstance(error, SettingsError) else EXIT_FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="volbreak")
def main() -> None:
    """Find the dates on which stocks' intraday volatility patterns changed.

    Start with `volbreak demo`, or with `volbreak run FILE` on prices of your own.

    Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some input was refused.
    """
