"""The `mccli` command, and how its failures become exit codes."""

import difflib
import importlib
import sys
from typing import Any

import click

from mccli import __version__
from mccli.cli import console
from mccli.cli.signals import INTERRUPTED
from mccli.errors import DeviceError
from mccli.memory import keep_freed_memory

COMMANDS = (
    "segment",
    "classify",
    "predict-normals",
    "resample",
    "poisson-sample",
    "select",
    "merge",
    "rasterize",
    "info",
    "convert",
    "preview",
    "train",
    "evaluate",
    "models",
    "benchmark",
    "completion",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"mccli.cli.commands.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name = args[0]
        if name not in COMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            near = [known for known in COMMANDS if len(name) > 2 and name.lower() in known]
            near = near or difflib.get_close_matches(name.lower(), COMMANDS, 1)
            hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
            ctx.fail(f"No such command {name!r}.{hint}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            console.discard(sys.stdout)
            ctx.exit(0)
        except KeyboardInterrupt:
            console.say("interrupted")
            ctx.exit(INTERRUPTED)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception as error:
            console.error(console.explain(error))
            if isinstance(error, OSError):
                console.discard(sys.stdout)
            ctx.exit(1)


def _print_version(ctx: click.Context, option: click.Parameter, wanted: bool) -> None:
    if not wanted or ctx.resilient_parsing:
        return
    from mccli import ext

    if not (cause := ext.why_no_cuda()):
        from mccli.model.device import choose_device

        try:
            choose_device("cuda")
        except DeviceError as error:
            cause = str(error).removeprefix("cannot use CUDA: ")
    click.echo(f"mccli {__version__}")
    click.echo(f"cpu:  {ext.instruction_set()}, {ext.thread_count()} threads")
    click.echo(f"cuda: {f'not usable: {cause}' if cause else 'ready'}")
    ctx.exit()


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, the back ends and the instruction set.",
)
def cli() -> None:
    """Segment, classify and resample point clouds, with Monte Carlo convolutions.

    \b
    mccli segment scan.ply
    mccli classify scans/*.ply --json
    mccli poisson-sample tile.laz --radius 0.25 -o - | mccli predict-normals -o tile.ply
    """


def main() -> None:
    keep_freed_memory()
    cli(prog_name="mccli")
