from typing import Any

import click

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Outputs, Product
from mccli.cli.batch.runner import transform
from mccli.cli.batch.work import calling
from mccli.cloud import NORMAL_FIELDS


@click.command("predict-normals")
@click.option(
    "--orient",
    type=click.Choice(["auto", "outward", "inward", "up", "stored", "none"]),
    default="auto",
    show_default=True,
    help="auto follows the file's own normals if they are consistent, faces the scanner if its "
    "place is known, and else faces into a room or out of a thing.",
)
@click.option(
    "--viewpoint", type=options.Vector(is_direction=False), help="Where the scanner stood."
)
@click.option(
    "--model",
    default="normals",
    metavar="planes|FILE",
    help="Plane fits, which are quicker, or a network from `mccli train normals`.",
)
@options.up
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, **settings: Any) -> None:
    """Add a unit normal, nx ny nz, to every point.

    There is no radius to choose: the network adapts to the density and noise at each point.

    \b
    mccli predict-normals scan.ply
    mccli predict-normals sweep.xyz --viewpoint 0,0,1.7
    mccli predict-normals tile.laz --orient up -o tile.ply
    """
    if settings["viewpoint"] and settings["orient"] != "auto":
        raise click.UsageError("--viewpoint decides the orientation: leave out --orient")
    transform(
        calling("predict_normals", **settings), Product("normals", NORMAL_FIELDS), inputs, outputs
    )
