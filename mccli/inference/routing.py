"""Chooses the network for a cloud, and with it a scene's frame.

What the file declares decides first. Then the router rates the cloud's outline, and each scene
network judges patches of it at their true size. The likeliest by both wins.
"""

from dataclasses import dataclass, replace

import numpy as np

from mccli import bundled
from mccli.inference.labelling import Request
from mccli.inference.router import NOTHING, Choice, Declared, router_logits
from mccli.inference.scenes.frame_search import FrameSearch, find_frame
from mccli.model.file import Model
from mccli.model.loading import ModelLike, load_model
from mccli.preprocess.frame import Frame
from mccli.preprocess.prepared import PreparedCloud
from mccli.units import metres_in

MODELS = bundled.names_for("parts", "scenes", "choice")
ROUTER_WEIGHT = 0.5  # it sees only an outline, and is too sure of those that it has never met


@dataclass(frozen=True)
class Route:
    model: Model
    frame: Frame | None = None  # of a scene; an object's pose is found with its foreground
    is_shapeless: bool = False  # as lines, planes and random points are
    was_chosen: bool = False  # by the router, and not by the user


def _choice(router: Model, prepared: PreparedCloud, request: Request) -> Choice:
    metres = None if request.units == "auto" else metres_in(request.units)
    declared = Declared(metres, prepared.returns is not None)
    return Choice.of(router, router_logits(router, prepared.surface_xyz, declared, request.seed))


def _log_priors(router: Model, choice: Choice, is_survey: bool) -> dict[str, float]:
    allowed = list(choice.chances)
    if not router.description.defers_to_fit:
        allowed = [name for name in allowed if name in (choice.network, choice.runner_up, NOTHING)]
    elif is_survey:
        allowed = [name for name in allowed if bundled.TASK_OF.get(name) == "scenes"] or allowed
    else:  # or an object's network, which cannot judge its fit, would get every odd scene
        allowed = [name for name in allowed if name != "parts" or choice.is_likely(name)]
    return {name: ROUTER_WEIGHT * float(np.log(choice.chances[name] + 1e-30)) for name in allowed}


def _best_route(
    router: Model, choice: Choice, prepared: PreparedCloud, request: Request, device: str
) -> Route:
    priors = _log_priors(router, choice, prepared.is_survey)
    shapeless = priors.pop(NOTHING, -np.inf)
    search, best, best_score = FrameSearch(prepared.dense_xyz, request), None, -np.inf
    for name in sorted(priors, key=lambda name: -priors[name]):
        if priors[name] <= best_score:
            break
        model = load_model(name, device)
        frame = search.best(model) if model.description.family == "scenes" else None
        # The logarithm of the chance that it fits. One that cannot judge is taken at its word.
        log_fit = 0 if frame is None or frame.fit is None else -np.logaddexp(0, -frame.fit)
        if priors[name] + log_fit > best_score:
            if frame is not None and frame.fit is not None and router.description.defers_to_fit:
                # A network that the router finds unlikely must fit better, to go without a warning.
                frame = replace(frame, fit=frame.fit + priors[name] - max(priors.values()))
            best, best_score = Route(model, frame), priors[name] + log_fit
    assert best is not None
    return replace(best, is_shapeless=shapeless > best_score)


def route(prepared: PreparedCloud, model: ModelLike, request: Request, device: str) -> Route:
    """For a model that segments, only the frame is left to find."""
    network = load_model(model, device, MODELS)
    if network.description.family == "choice" and not request.category:
        return _best_route(network, _choice(network, prepared, request), prepared, request, device)
    if network.description.family == "scenes":
        return Route(network, find_frame(network, prepared.dense_xyz, request))
    return Route(load_model("parts", device) if network.description.family == "choice" else network)


def indoor_frame(prepared: PreparedCloud, request: Request) -> Frame | None:
    """The frame of a cloud that `segment` would give to `rooms`, and that fits it."""
    router = load_model("auto", "cpu")
    choice = _choice(router, prepared, request)
    if not choice.is_likely("rooms"):  # which spares most clouds the scene networks
        return None
    taken = _best_route(router, choice, prepared, request, "cpu")
    return taken.frame if taken.model.name == "rooms" and taken.frame and taken.frame.fits else None


def advice(taken: Route, prepared: PreparedCloud, request: Request, was_chosen: bool) -> str:
    """What to tell the user of an unfamiliar cloud. It is empty if only the usual applies."""
    best = taken
    if request.category or not was_chosen:
        best = route(prepared, "auto", replace(request, category=None), "cpu")
    if best.is_shapeless:
        return "it has no shape that any network knows"
    is_same = best.model.description.task == taken.model.description.task
    return "" if is_same else f"try --model {best.model.name}"
