from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Job, Outputs, Product
from mccli.cli.batch.runner import transform
from mccli.cli.batch.work import Chunked, Facts
from mccli.cloud import PointCloud

if TYPE_CHECKING:
    from mccli.io.sources import Source


def _unchanged(cloud: PointCloud) -> tuple[PointCloud, Facts]:
    return cloud, {}


def _copied(source: "Source", job: Job, facts: Facts) -> Iterable[PointCloud]:
    return source.chunks()


@click.command("convert")
@options.outputs
@options.inputs
@options.general
def command(inputs: Inputs, outputs: Outputs) -> None:
    """Write the same cloud in another format, by default PLY.

    With --output-dir and no --format, a file keeps its own format if that can be written.
    A warning names whatever the new format cannot hold.

    \b
    mccli convert scan.e57 -o scan.laz
    mccli convert survey.csv --columns id,y,x,z -o survey.ply
    mccli convert scans/ --format pcd --encoding compressed --output-dir pcd/
    """
    transform(Chunked(_unchanged, _copied), Product(""), inputs, outputs)
