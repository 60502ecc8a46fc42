"""The command line."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from keepworth.errors import InputError

COMMANDS = ("run", "nightly", "schedule", "demo", "init", "check", "explain", "equity", "campaigns")


def main() -> None:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(lambda: None)
    for name in COMMANDS:
        if find_spec(f"keepworth.cli.{name}"):
            app.command(name)(import_module(f"keepworth.cli.{name}").command)
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
