from functools import partial
from typing import Any

import click
import numpy as np

import mccli
from mccli.cli import console, options
from mccli.cli.batch.plan import Inputs, Job, Outputs, Product
from mccli.cli.batch.runner import summary, transform
from mccli.cli.batch.work import Facts
from mccli.cloud import PointCloud
from mccli.units import UNITS


def _segment(settings: dict[str, Any], cloud: PointCloud) -> tuple[PointCloud, Facts]:
    result = mccli.segment(cloud, **settings)
    known = result["label"] >= 0
    counts = np.bincount(result["label"][known])
    confidences = np.bincount(result["label"][known], result["confidence"][known])
    labels = [
        {
            "label": label,
            "name": result.metadata.label_names[label],
            "points": int(counts[label]),
            "confidence": round(float(confidences[label] / counts[label]), 4),
        }
        for label in np.flatnonzero(counts).tolist()
    ]
    return result, {**result.metadata.choices, "labels": labels}


def _present(job: Job, facts: Facts) -> None:
    summary(job, facts)
    rows = [
        (
            row["label"],
            row["name"],
            row["points"],
            f"{row['points'] / facts['points']:.1%}",
            f"{row['confidence']:.2f}",
        )
        for row in facts["labels"]
    ]
    console.table(("label", "name", "points", "share", "confidence"), rows)


@click.command("segment")
@click.option(
    "--model",
    default="auto",
    metavar="auto|parts|rooms|FILE",
    show_default=True,
    help="parts labels one object, rooms an indoor scene.",
)
@click.option(
    "--category", metavar="NAME", help="The kind of object, such as chair.  [default: inferred]"
)
@options.up
@click.option(
    "--units",
    type=click.Choice(["auto", *UNITS]),
    default="auto",
    show_default=True,
    help="The units of a room.",
)
@click.option("--colorize", is_flag=True, help="Paint the labels even if the input has colours.")
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, **settings: Any) -> None:
    """Label every point: the parts of an object, or the contents of a room.

    Adds `label` and `confidence`, and prints a table of what it found. `mccli models` lists what
    the bundled networks know.

    \b
    mccli segment scan.ply
    mccli segment thing.obj --category lamp --preview lamp.png
    mccli segment scans/ --output-dir labelled/ --skip-existing
    """
    product = Product("segmented", ("label", "confidence"))
    transform(partial(_segment, settings), product, inputs, outputs, _present)
