"""The `ngarch` command. Each package registers its subcommands as entry points."""

import os
import signal
import sys
from importlib import metadata
from typing import Annotated

import typer

from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import note


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ngarch {metadata.version('ngarch')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Streaming NGARCH calibration for option markets. Start with: ngarch demo"""


def main() -> None:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    commands = metadata.entry_points(group="ngarch.commands")
    for command in commands.select(name="".join(sys.argv[1:2])) or commands:
        if isinstance(loaded := command.load(), typer.Typer):
            app.add_typer(loaded, name=command.name)
        else:
            app.command(command.name)(loaded)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Tidies up, as Ctrl-C does.
    try:
        app(prog_name="ngarch")
    except BrokenPipeError:  # The reader has what it wanted, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            note(f"error: {error.filename}: {error.strerror}")
        else:
            note(f"error: {error}")
        sys.exit(1)
