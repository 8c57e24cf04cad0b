"""A scene's labels as `segment` reports them."""

import numpy as np

from mccli.errors import warn
from mccli.geometry import Points
from mccli.inference.labelling import Labelling, Request
from mccli.inference.scenes.codes import asprs_codes
from mccli.inference.scenes.predict import SceneLabels, predict
from mccli.inference.scenes.upright import find_scale
from mccli.metric import MetricFrame
from mccli.model.file import Model
from mccli.preprocess.prepared import PreparedCloud
from mccli.preprocess.scene_frame import guess_units
from mccli.units import metres_in, unit_name


def units_of(
    model: Model, xyz: Points, request: Request, frame: MetricFrame | None = None
) -> tuple[str | float, float]:
    """The units to report, and the metres in one: as given, else as declared, else by size."""
    given, scene = request.units, model.scene
    if frame and frame.axes and frame.metres and (given == "auto" or frame.axes.is_angular):
        return frame.axes.units, frame.metres
    if given == "auto" and scene.guess_units and scene.find_scale:
        metres = find_scale(model, xyz, request.up, request.seed)
        return unit_name(metres), metres
    if given == "auto":
        given = guess_units(xyz) if scene.guess_units else "m"
    return unit_name(metres_in(given)), metres_in(given)


def is_unfamiliar(model: Model, answer: SceneLabels) -> bool:
    """Whether the network is unusually unsure, or the scene is of no size that it knows."""
    scene, across = model.scene, np.hypot.reduce(answer.sides)
    fits = scene.smallest <= across <= (scene.largest or np.inf)
    fits &= answer.sides[2] <= (scene.tallest or np.inf)
    return not fits or model.finds_unfamiliar(answer.familiarity)


def label(model: Model, prepared: PreparedCloud, request: Request) -> Labelling:
    about = model.description
    if request.category is not None:
        warn("a scene has no category: ignored")
    units, metres = units_of(model, prepared.xyz, request, prepared.frame)
    answer = predict(
        model,
        prepared.xyz,
        prepared.colors,
        prepared.returns,
        up=request.up,
        metres=metres,
        seed=request.seed,
    )
    return Labelling(
        model,
        answer.labels[answer.nearest],
        answer.confidence[answer.nearest],
        possible=[number for number in range(len(about.labels)) if number not in about.unused],
        choices={"up": answer.up, "units": units},
        is_familiar=not is_unfamiliar(model, answer),
        sides=answer.sides,
        codes=asprs_codes(model, answer)[answer.nearest] if request.codes else None,
    )
