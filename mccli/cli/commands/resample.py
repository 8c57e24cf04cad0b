from typing import Any

import click

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Outputs, Product
from mccli.cli.batch.runner import transform
from mccli.cli.batch.work import calling
from mccli.sampling.protocols import PROTOCOLS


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
    help="The direction towards the viewer.  [default: drawn from the seed]",
)
@options.sampling()
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, device: str, **settings: Any) -> None:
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
    mccli resample --protocol lambert < in.ply > out.ply
    """
    options.check_device(device)
    transform(calling("resample", **settings), Product("resampled"), inputs, outputs)
