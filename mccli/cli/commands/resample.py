import os
from functools import partial
from typing import Any

import click
import numpy as np

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Job, Outputs, Product
from mccli.cli.batch.runner import transform
from mccli.cli.batch.work import Operation, PerJob, calling
from mccli.sampling.protocols import PROTOCOLS


def _with_own_view(settings: dict[str, Any], job: Job) -> Operation:
    """The view depends on the name, not the place in the batch, so a resumed batch agrees."""
    rng = np.random.default_rng([settings["seed"], *os.fsencode(job.source.as_posix())])
    return calling("resample", **settings | {"view": rng.normal(size=3)})


@click.command("resample")
@click.option(
    "--protocol",
    type=click.Choice(list(PROTOCOLS), case_sensitive=False),
    default="uniform",
    show_default=True,
    help="Which points survive.",
)
@click.option("--count", type=options.COUNT, metavar="N", help="Keep exactly N points.")
@click.option(
    "--view",
    type=options.Vector(is_direction=True),
    help="The direction towards the viewer.  [default: one from the seed, for every file]",
)
@click.option(
    "--view-per-file", is_flag=True, help="Draw a view for each file, from the seed and its path."
)
@options.sampling()
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(
    inputs: Inputs, outputs: Outputs, device: str, view_per_file: bool, **settings: Any
) -> None:
    """Thin a cloud as a scanner would, by one of five protocols.

    \b
    uniform    every point alike
    split      all of the half that faces the viewer, a quarter of the other
    gradient   from none to all along the longest side
    lambert    in proportion to how squarely the surface faces the viewer
    occlusion  only what the viewer sees

    A mesh is first sampled by area. Normals are estimated where they are needed.

    \b
    mccli resample scan.ply --protocol occlusion --view 0,-1,0.5
    mccli resample chair.off --count 2048 -o chair.xyz
    mccli resample shapes/ --protocol lambert --view-per-file --output-dir seen/
    mccli resample --protocol lambert < in.ply > out.ply
    """
    if view_per_file and settings["view"]:
        raise click.UsageError("give --view or --view-per-file, not both")
    options.check_device(device)
    operation = (
        PerJob(partial(_with_own_view, settings))
        if view_per_file
        else calling("resample", **settings)
    )
    transform(operation, Product("resampled"), inputs, outputs)
