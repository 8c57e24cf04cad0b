from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Job, Outputs, Product
from mccli.cli.batch.runner import transform
from mccli.cli.batch.work import Chunked, Facts, Pieces
from mccli.cloud import PointCloud
from mccli.errors import warn
from mccli.sampling.select import (
    DEVIATIONS,
    NEIGHBORS,
    Comparison,
    parse_box,
    select,
    select_chunks,
    split,
)

if TYPE_CHECKING:
    from mccli.io.sources import Source

_FOR_RASTERS = "`mccli rasterize` makes a terrain model"


def _select(
    settings: dict[str, Any], field: str | None, cloud: PointCloud
) -> tuple[PointCloud | Pieces, Facts]:
    result = select(cloud, **settings)
    return result if field is None else Pieces(result, split(result, field)), {}


def _select_chunks(
    settings: dict[str, Any], field: str | None, source: "Source", job: Job, facts: Facts
) -> Iterator[PointCloud | Pieces]:
    conditions = {key: settings[key] for key in ("label", "where", "box", "invert")}
    for result in select_chunks(source.chunks(), **conditions):
        yield result if field is None else Pieces(result, split(result, field))


@click.command("select")
@click.option("--label", multiple=True, metavar="NAME|N,...", help="Keep any of these labels.")
@click.option(
    "--where",
    multiple=True,
    metavar="COMPARISON",
    help="Of a field with a number, such as 'confidence>=0.8'. Repeat it for more.",
)
@click.option("--box", metavar="X0,Y0[,Z0],X1,Y1[,Z1]", help="Keep what lies inside or on it.")
@click.option(
    "--no-outliers", is_flag=True, help="Drop points unusually far from their neighbours."
)
@click.option(
    "--neighbors",
    type=click.IntRange(1, 256),
    default=NEIGHBORS,
    metavar="K",
    show_default=True,
    help="For --no-outliers: how many to measure to.",
)
@click.option(
    "--deviations",
    type=options.Amount(0),
    default=DEVIATIONS,
    metavar="N",
    show_default=True,
    help="For --no-outliers: how far above the mean is unusual.",
)
@click.option("--invert", is_flag=True, help="Keep the other rows.")
@click.option("--split-by", metavar="FIELD", help="Write one file for each value of this field.")
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(
    inputs: Inputs, outputs: Outputs, split_by: str | None, seed: int, device: str, **settings: Any
) -> None:
    """Keep the rows that meet every condition, unchanged.

    \b
    mccli segment tile.laz -o - | mccli select --label ground -o ground.laz
    mccli select tile.laz --where 'withheld==0' --no-outliers
    mccli select chair.segmented.ply --split-by label --output-dir parts/
    """
    for name, parse, texts in (
        ("--where", Comparison.parse, settings["where"]),
        ("--box", parse_box, [] if settings["box"] is None else [settings["box"]]),
    ):
        for text in texts:
            try:
                parse(text)
            except ValueError as error:
                raise click.BadParameter(str(error), param_hint=name) from error
    suffix = outputs.output.suffix.lower() if outputs.output else ""
    if suffix in (".tif", ".tiff"):
        raise click.UsageError(f"{outputs.output}: select writes points; {_FOR_RASTERS}")
    if suffix == ".asc" and not outputs.format:
        warn(f"{outputs.output} will be a list of points, not a grid; {_FOR_RASTERS}")
    options.check_device(device)
    settings["label"] = settings["label"] or None
    product = Product("selected", is_split=split_by is not None)
    whole = partial(_select, settings, split_by)
    chunked = Chunked(whole, partial(_select_chunks, settings, split_by))
    # An outlier is told by its neighbours, which may be in any chunk.
    transform(whole if settings["no_outliers"] else chunked, product, inputs, outputs)
