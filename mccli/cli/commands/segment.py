from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import mccli
from mccli import asprs, bundled
from mccli.cli import console, options
from mccli.cli.batch.plan import STANDARD, Inputs, Job, Outputs, Product
from mccli.cli.batch.runner import summary, transform
from mccli.cli.batch.work import Chunked, Facts, open_source
from mccli.cloud import PointCloud
from mccli.errors import NoCodesError
from mccli.io.atomic import is_stream
from mccli.units import UNITS

if TYPE_CHECKING:
    from mccli.inference.labelling import Request
    from mccli.io.sources import Source


def _has_codes(model: str) -> bool:
    return bool(bundled.description(model).get("scene", {}).get("codes"))


def _counted(chunks: Iterable[PointCloud], facts: Facts) -> Iterator[PointCloud]:
    """Passes a result's chunks on, and then fills in what is reported of it."""
    points, confidences, finite = Counter[int](), Counter[int](), 0
    for chunk in chunks:
        places = chunk["label"].astype(np.intp) + 1  # -1 is no label
        points.update(dict(enumerate(np.bincount(places).tolist(), -1)))
        confidences.update(dict(enumerate(np.bincount(places, chunk["confidence"]).tolist(), -1)))
        finite += int(chunk.finite().sum())  # a preview's legend gives shares of these
        about = chunk.metadata
        yield chunk
    labels = [
        {
            "label": label,
            "name": about.label_names[label],
            "points": count,
            "share": count / finite,
            "confidence": round(confidences[label] / count, 4),
        }
        for label, count in sorted(points.items())
        if count and label >= 0
    ]
    facts |= {**about.choices, "familiar": about.familiar, "labels": labels}


def _segment(settings: dict[str, Any], cloud: PointCloud) -> tuple[PointCloud, Facts]:
    facts: Facts = {}
    (result,) = _counted([mccli.segment(cloud, **settings)], facts)
    return result, facts


def _request(settings: dict[str, Any]) -> "Request":
    from mccli.inference.labelling import Request

    return Request.of(**{key: settings[key] for key in settings.keys() - {"model", "device"}})


def _segment_chunks(
    settings: dict[str, Any], source: "Source", job: Job, facts: Facts
) -> Iterator[PointCloud]:
    from mccli.inference.streaming.segment import segment_chunks, segment_tile

    model, device = settings["model"], settings["device"]
    if job.context is None:
        return _counted(segment_chunks(source, model, _request(settings), device), facts)
    return _counted(segment_tile(source, job.context, device), facts)


def _as_survey(settings: dict[str, Any], inputs: Inputs, jobs: list[Job]) -> dict[str, Any]:
    from mccli.inference.streaming.survey import plan_survey

    if any(job.source == STANDARD or is_stream(job.source) for job in jobs):
        raise click.UsageError("--tiles takes files, since each is read more than once")
    names, opener = [job.name for job in jobs], partial(open_source, replace(inputs, paths=()))
    try:
        return plan_survey(names, opener, settings["model"], _request(settings), settings["device"])
    except NoCodesError as error:
        raise click.UsageError(str(error)) from error


def _hint_at_tiles(jobs: list[Job]) -> dict[str, Any]:
    surveys = [job.source for job in jobs if job.source.suffix.lower() in (".las", ".laz")]
    if len(surveys) > 1:
        from mccli.io.las.neighbours import any_abut

        if any_abut(surveys):
            console.say("some of these files abut: with --tiles each would see its neighbours")
    return {}


class _Presenter:
    def __init__(self, may_hint: bool) -> None:
        self._may_hint = may_hint

    def __call__(self, job: Job, facts: Facts) -> None:
        summary(job, facts)
        rows = [
            (r["label"], r["name"], r["points"], f"{r['share']:.1%}", f"{r['confidence']:.2f}")
            for r in facts["labels"]
        ]
        console.table(("label", "name", "points", "share", "confidence"), rows)
        if self._may_hint and job.format in ("las", "laz") and _has_codes(facts["model"]):
            self._may_hint = False
            console.say("--classification would also write ASPRS classes, for QGIS and PDAL")


def _classes(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    try:
        return asprs.codes_named(word.strip() for own in given for word in own.split(","))
    except ValueError as error:
        raise click.BadParameter(str(error)) from error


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
@click.option(
    "--keep",
    multiple=True,
    callback=_classes,
    metavar="CLASS,...",
    help="Rows of these classes keep them, as in 7,9 or water. Implies --classification.",
)
@click.option("--without", multiple=True, metavar="LABEL,...", help="Labels that are never given.")
@click.option("--height", is_flag=True, help="Add `HeightAboveGround`, in the unit of z.")
@click.option("--tiles", is_flag=True, help="The inputs are one survey: each sees its neighbours.")
@options.strict
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, tiles: bool, **settings: Any) -> None:
    """Label every point: of an object, a room, an airborne survey or a street.

    Adds `label` and `confidence`, and prints a table of what it found. `mccli models` lists what
    the bundled networks know.

    \b
    mccli segment scan.ply
    mccli segment tile.laz --classification
    mccli segment tiles/ --tiles --keep 7,9 --height --output-dir classified/
    mccli segment thing.obj --category lamp --preview lamp.png
    mccli segment scans/ --output-dir labelled/ --skip-existing
    """
    model = settings["model"]
    settings["classification"] |= bool(settings["keep"])
    if settings["classification"] and model != "auto" and not _has_codes(model):
        mccli.load_model(model, "cpu")  # a file that is no model gets its own error
        raise click.UsageError(str(NoCodesError(model, False)))
    adds = ("label", "confidence", *["HeightAboveGround"] * settings["height"])
    product, present = Product("segmented", adds), _Presenter(not settings["classification"])
    operation = Chunked(partial(_segment, settings), partial(_segment_chunks, settings))
    coordinate = partial(_as_survey, settings, inputs) if tiles else _hint_at_tiles
    transform(operation, product, inputs, outputs, present, coordinate)
