"""A scene's labels as `segment` reports them."""

import numpy as np

from mccli.errors import warn
from mccli.geometry import Points
from mccli.inference.labelling import Labelling, Request, RowLabels
from mccli.inference.scenes.predict import predict
from mccli.model.file import Model
from mccli.preprocess.frame import Frame
from mccli.preprocess.prepared import PreparedCloud


def is_unfamiliar(model: Model, frame: Frame, sides: Points, familiarity: float) -> bool:
    """Whether it fits in no frame, the network is unusually unsure, or its size is unknown."""
    scene, across = model.scene, np.hypot.reduce(sides)
    fits = scene.smallest <= across <= (scene.largest or np.inf)
    fits &= sides[2] <= (scene.tallest or np.inf)
    fits &= frame.fits
    return not fits or model.finds_unfamiliar(familiarity)


def describe(
    model: Model,
    frame: Frame,
    prepared: PreparedCloud,
    request: Request,
    sides: Points,
    familiarity: float,
) -> Labelling:
    about = model.description
    if request.category is not None:
        warn("a scene has no category: ignored")
    return Labelling(
        model,
        possible=[number for number in range(len(about.labels)) if number not in about.unused],
        choices=frame.choices | ({"units": prepared.units} if prepared.units else {}),
        is_familiar=not is_unfamiliar(model, frame, sides, familiarity),
        frame=frame,
        sides=sides,
    )


def label(
    model: Model, frame: Frame, prepared: PreparedCloud, request: Request
) -> tuple[Labelling, RowLabels]:
    answer = predict(model, frame, prepared.xyz, prepared.colors, prepared.returns, request)
    labelling = describe(model, frame, prepared, request, answer.sides, answer.familiarity)
    return labelling, RowLabels(answer.labels, answer.confidence, answer.heights)
