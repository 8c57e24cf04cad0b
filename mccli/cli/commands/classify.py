import sys
from functools import partial
from typing import Any

import click

import mccli
from mccli.cli import console, options
from mccli.cli.batch.plan import Inputs, Job
from mccli.cli.batch.runner import inspect
from mccli.cli.batch.work import Facts
from mccli.cloud import PointCloud


def _classify(settings: dict[str, Any], cloud: PointCloud) -> tuple[None, Facts]:
    result = mccli.classify(cloud, **settings)
    top = [{"label": name, "confidence": round(chance, 6)} for name, chance in result.top]
    return None, top[0] | {"top": top, "familiar": result.familiar} | result.choices


def _present(piped_rows: int, job: Job, facts: Facts) -> None:
    chosen = f"{job.label}: model {facts['model']}" + (f", up {facts['up']}" if facts["up"] else "")
    console.say(chosen)
    if sys.stdout.isatty():
        rows = [(row["label"], f"{row['confidence']:.1%}") for row in facts["top"]]
        console.table(("label", "confidence"), rows, is_data=True)
        return
    for row in facts["top"][:piped_rows]:
        cells = (job.name, row["label"], f"{row['confidence']:.4f}")
        click.echo("\t".join(map(console.printable, cells)))


@click.command("classify")
@click.option(
    "--top",
    type=options.COUNT,
    metavar="K",
    help="List the K likeliest.  [default: 3, or 1 in tab-separated lines]",
)
@options.up
@click.option(
    "--model", default="classify", metavar="FILE", help="A network from `mccli train classify`."
)
@options.strict
@options.seed
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, top: int | None, **settings: Any) -> None:
    """Name the kind of object in each file.

    Prints a table on a terminal, and otherwise lines of file, label and confidence between tabs.

    \b
    mccli classify chair.ply --top 5
    mccli classify scans/*.ply --json | jq -r .label
    """
    inspect(partial(_classify, settings | {"top": top or 3}), inputs, partial(_present, top or 1))
