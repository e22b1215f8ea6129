"""The command line. Each command is a module, imported only when it is needed."""

import atexit
import gc
import sys
from importlib import import_module

import click

from fracmpi.cli.meter import Meter
from fracmpi.cli.session import is_first_process
from fracmpi.errors import FracmpiError, OutOfMemory
from fracmpi.version import __version__

COMMANDS = ["solve", "sweep", "refine", "check", "info", "verify", "plot", "export", "doctor"]
SERIAL_COMMANDS = ["info", "plot", "export"]
_OBJECTS_PER_SEARCH = 20_000  # for garbage. Python's own number is 700


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"fracmpi.cli.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fracmpi")
@click.pass_context
def fracmpi(context: click.Context) -> None:
    """Optimal control with a fractional Laplacian on huge grids, by low-rank tensors.

    Describe a problem in a TOML file, and run `fracmpi solve IN.toml`. For the options of a
    command, run `fracmpi COMMAND --help`.

    Exit status: 0 converged, 1 failure, 2 bad input, 3 tolerance not reached, 75 stopped with a
    checkpoint.
    """
    if is_first_process():
        context.obj = context.with_resource(
            Meter(f"running {context.invoked_subcommand}").running()
        )
    elif context.invoked_subcommand in SERIAL_COMMANDS:
        context.exit()  # under a launcher, copies would race for the one output


def main() -> None:
    # Searching the modules for garbage, on import and at exit, would take a fifth of a short run.
    gc.set_threshold(_OBJECTS_PER_SEARCH)
    atexit.register(gc.freeze)
    try:
        sys.exit(fracmpi.main(prog_name="fracmpi", standalone_mode=False))
    except click.ClickException as error:
        if is_first_process():
            error.show()
        sys.exit(error.exit_code)
    except (FracmpiError, MemoryError) as caught:
        failure = OutOfMemory.of(caught) if isinstance(caught, MemoryError) else caught
        if is_first_process():
            label = "stopped" if failure.exit_status == 75 else "error"
            click.echo(f"{label}: {failure}", err=True)
        sys.exit(failure.exit_status)
    except click.Abort:
        sys.exit(130)
