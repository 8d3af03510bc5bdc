"""The command line: parse, call the library, print. Heavy imports wait for the command."""

import os
import sys

import typer

from trapctl.cli import running, showing, studying
from trapctl.cli.output import complain
from trapctl.errors import TrapctlError

app = typer.Typer(
    help="Pulse-level control and emulation of a molecular ion trapped with an atomic logic ion.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name, _command in {
    "list": showing.list_shipped,
    "show": showing.show,
    "run": running.run,
    "compile": running.compile_sequence,
    "emulate": running.emulate,
    "export": running.export,
    "check": showing.check,
    "scan": studying.scan,
    "budget": studying.budget,
    "paper": studying.paper,
}.items():
    app.command(_name)(_command)


def main() -> None:
    try:
        try:
            app(prog_name="trapctl")
        finally:
            sys.stdout.flush()
    except TrapctlError as error:
        complain("error", str(error))
        sys.exit(2)
    except MemoryError:
        complain("error", "out of memory. Lower molecule.j_max or motion.fock_levels.")
        sys.exit(2)
    except BrokenPipeError:  # the reader has seen enough; keep Python's last flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
