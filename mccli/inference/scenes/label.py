"""A scene's labels as `segment` reports them."""

import numpy as np

from mccli.errors import warn
from mccli.inference.labelling import Labelling, Request
from mccli.inference.scenes.codes import asprs_codes
from mccli.inference.scenes.predict import SceneLabels, predict
from mccli.model.file import Model
from mccli.preprocess.frame import Frame
from mccli.preprocess.prepared import PreparedCloud


def is_unfamiliar(model: Model, frame: Frame, answer: SceneLabels) -> bool:
    """Whether it fits in no frame, the network is unusually unsure, or its size is unknown."""
    scene, across = model.scene, np.hypot.reduce(answer.sides)
    fits = scene.smallest <= across <= (scene.largest or np.inf)
    fits &= answer.sides[2] <= (scene.tallest or np.inf)
    fits &= frame.fit is None or frame.fit > 0
    return not fits or model.finds_unfamiliar(answer.familiarity)


def label(model: Model, frame: Frame, prepared: PreparedCloud, request: Request) -> Labelling:
    about = model.description
    if request.category is not None:
        warn("a scene has no category: ignored")
    answer = predict(
        model, frame, prepared.xyz, prepared.colors, prepared.returns, seed=request.seed
    )
    return Labelling(
        model,
        answer.labels[answer.nearest],
        answer.confidence[answer.nearest],
        possible=[number for number in range(len(about.labels)) if number not in about.unused],
        choices=frame.choices | ({"units": prepared.units} if prepared.units else {}),
        is_familiar=not is_unfamiliar(model, frame, answer),
        sides=answer.sides,
        codes=asprs_codes(model, answer)[answer.nearest] if request.codes else None,
    )
