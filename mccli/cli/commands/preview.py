from functools import partial
from typing import Any

import click

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Outputs, Product
from mccli.cli.batch.runner import inspect, transform
from mccli.cli.batch.work import Facts
from mccli.cloud import PointCloud


def _draw(settings: dict[str, Any], cloud: PointCloud) -> tuple[Any, Facts]:
    from mccli.preview import draw

    return draw(cloud, **settings), {}


def _show(color_by: str, up: str, cloud: PointCloud) -> tuple[None, Facts]:
    from mccli.preview.window import show

    show(cloud, "mccli", color_by=color_by, up=up)
    return None, {}


def _checked_cuts(ctx: click.Context, option: click.Parameter, texts: Any) -> Any:
    from mccli.preview.cuts import Cut

    try:
        for text in texts:
            Cut.parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from error
    return texts


@click.command("preview")
@click.option(
    "--color-by",
    default="auto",
    metavar="label|normal|color|height|FIELD",
    help="[default: the first of these that the file has]",
)
@options.up
@click.option(
    "--view", type=options.Vector(is_direction=True), help="Draw one view, from this direction."
)
@click.option(
    "--size",
    type=click.IntRange(64, 4096),
    default=640,
    metavar="PIXELS",
    show_default=True,
    help="The side of each view.",
)
@click.option(
    "--cut",
    multiple=True,
    callback=_checked_cuts,
    metavar="AXIS[=AT[:TO]]",
    help="Draw a cut: x is a section through the middle, z=1.5 takes off what is above, and "
    "z=3:5.5 leaves what is between. A place may be a percentage. Repeat it for more views.",
)
@click.option(
    "--storey",
    type=click.IntRange(1),
    metavar="N",
    help="Draw one storey of a segmented building. The lowest is 1.",
)
@click.option("--window", is_flag=True, help="Open an interactive window instead (needs Open3D).")
@options.picture_outputs
@options.inputs
@options.general
def command(inputs: Inputs, outputs: Outputs, window: bool, **settings: Any) -> None:
    """Draw a cloud as a PNG with a legend. It needs no display.

    A segmented building is drawn a storey at a time, with a section.

    \b
    mccli preview scan.segmented.ply
    mccli preview tile.laz --color-by classification -o tile.png
    mccli preview house.laz --cut z=1.5 --cut x --cut y=30%
    mccli preview scan.ply --window
    """
    if bool(settings["cut"]) + bool(settings["storey"]) + window > 1:
        raise click.UsageError("--cut, --storey and --window cannot be combined")
    if not window:
        transform(partial(_draw, settings), Product("preview", is_picture=True), inputs, outputs)
    elif outputs != Outputs() or inputs.cluster or inputs.jobs > 1:
        raise click.UsageError("--window writes no file, and shows one input at a time")
    else:
        inspect(partial(_show, settings["color_by"], settings["up"]), inputs, lambda *_: None)
