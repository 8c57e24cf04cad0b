import sys
from dataclasses import replace
from functools import partial
from typing import Any

import click

from mccli.cli import options
from mccli.cli.batch.combine import combine, single_process, wants_preview
from mccli.cli.batch.plan import STANDARD, Inputs, Job, Outputs
from mccli.cli.batch.work import Facts
from mccli.inference.rasterize import NEEDED, rasterize
from mccli.io.atomic import is_stream
from mccli.io.formats import split_name
from mccli.io.sources import Source
from mccli.raster.kinds import LABEL_FIELDS


def _place(surface: str, inputs: Inputs, outputs: Outputs, job: Job) -> Job:
    is_piped = job.source == STANDARD or is_stream(job.source)
    stem = "stdin" if is_piped else split_name(job.source)[0]
    beside = STANDARD if is_piped else job.source.with_name(f"{stem}.{surface}.tif")
    output = outputs.output or (
        outputs.output_dir / f"{stem}.tif" if outputs.output_dir else beside
    )
    is_tiff = output == STANDARD or is_stream(output) or output.suffix.lower() in (".tif", ".tiff")
    conflicts = {
        f"{output}: a raster is a GeoTIFF, whose name ends in .tif": not is_tiff,
        "-o and --output-dir cannot be combined": outputs.output and outputs.output_dir,
        "--overwrite and --skip-existing cannot be combined": outputs.overwrite
        and outputs.skip_existing,
        "--preview takes a name that ends in .png": outputs.preview
        and outputs.preview.suffix.lower() != ".png",
        "--json and the result cannot share standard output; use -o FILE": output == STANDARD
        and inputs.as_json,
        "binary data is not written to a terminal; use -o FILE or a pipe": output == STANDARD
        and sys.stdout.isatty(),
    }
    for message in filter(conflicts.get, conflicts):
        raise click.UsageError(message)
    return replace(job, output=output)


def _rasterize(
    settings: dict[str, Any], outputs: Outputs, sources: list[Source], job: Job
) -> Facts:
    raster = rasterize(sources, **settings)
    if picture := wants_preview(outputs):  # first, since a pipe may close
        from mccli.preview import draw_raster, save

        save(draw_raster(raster), picture)
    raster.write(job.output if job.output and job.output != STANDARD else sys.stdout.buffer)
    shape = {"resolution": raster.resolution, "width": raster.width, "height": raster.height}
    return {"surface": raster.surface} | shape | raster.choices


@single_process
@click.command("rasterize")
@click.option(
    "--surface",
    type=click.Choice(list(NEEDED)),
    default="terrain",
    show_default=True,
    help="The bare ground, the highest points, or the vegetation's height above the ground.",
)
@click.option(
    "--resolution",
    type=options.Amount(0, min_open=True),
    metavar="R",
    help="A cell's side, in the unit of x and y; for degrees, in metres.  [default: by density]",
)
@click.option(
    "--label-field",
    type=click.Choice(LABEL_FIELDS),
    help="Which says what is ground.  [default: the classes, if they have any]",
)
@click.option(
    "--model",
    default="auto",
    metavar="auto|aerial|streets|FILE",
    show_default=True,
    help="For an input that has to be segmented first.",
)
@click.option("--preview", type=options.PATH, metavar="FILE.png", help="Draw a hillshade too.")
@options.seed
@options.picture_outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, **settings: Any) -> None:
    """Make a terrain, surface or canopy model of all inputs, as one GeoTIFF.

    Ground is what `classification` or `label` says. An input with neither is segmented first.

    \b
    mccli rasterize classified/ --resolution 0.5 -o dtm.tif --preview dtm.png
    mccli rasterize tile.laz --surface canopy
    """
    options.check_device(settings["device"])
    place = partial(_place, settings["surface"], inputs, outputs)
    combine(partial(_rasterize, settings, outputs), place, inputs, outputs)
