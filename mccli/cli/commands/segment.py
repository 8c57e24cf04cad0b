from functools import partial
from typing import Any

import click
import numpy as np

import mccli
from mccli import bundled
from mccli.cli import console, options
from mccli.cli.batch.plan import Inputs, Job, Outputs, Product
from mccli.cli.batch.runner import summary, transform
from mccli.cli.batch.work import Facts
from mccli.cloud import PointCloud
from mccli.errors import NoCodesError
from mccli.progress import log
from mccli.units import UNITS


def _has_codes(model: str) -> bool:
    return bool(bundled.description(model).get("scene", {}).get("codes"))


def _segment(settings: dict[str, Any], cloud: PointCloud) -> tuple[PointCloud, Facts]:
    result = mccli.segment(cloud, **settings)
    if not settings["classification"] and _has_codes(result.metadata.choices["model"]):
        log.info("--classification would also write these as ASPRS classes, for QGIS and PDAL")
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
    return result, {
        **result.metadata.choices,
        "familiar": result.metadata.familiar,
        "labels": labels,
    }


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
    metavar="auto|parts|rooms|aerial|streets|FILE",
    show_default=True,
    help="For one object, an indoor scene, an airborne survey, or a scan from the street.",
)
@click.option(
    "--category", metavar="NAME", help="The kind of object, such as chair.  [default: inferred]"
)
@options.up
@click.option(
    "--units",
    type=options.Units(),
    metavar=f"auto|{'|'.join(UNITS)}|METRES",
    default="auto",
    show_default=True,
    help="The units of a scene, by name or as the metres in one.",
)
@click.option("--colorize", is_flag=True, help="Paint the labels even if the input has colours.")
@click.option("--classification", is_flag=True, help="Also write ASPRS codes to `classification`.")
@options.strict
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, **settings: Any) -> None:
    """Label every point: of an object, a room, an airborne survey or a street.

    Adds `label` and `confidence`, and prints a table of what it found. `mccli models` lists what
    the bundled networks know.

    \b
    mccli segment scan.ply
    mccli segment tile.laz --classification
    mccli segment thing.obj --category lamp --preview lamp.png
    mccli segment scans/ --output-dir labelled/ --skip-existing
    """
    model = settings["model"]
    if settings["classification"] and model != "auto" and not _has_codes(model):
        mccli.load_model(model, "cpu")  # a file that is no model gets its own error
        raise click.UsageError(str(NoCodesError(model, False)))
    product = Product("segmented", ("label", "confidence"))
    transform(partial(_segment, settings), product, inputs, outputs, _present)
