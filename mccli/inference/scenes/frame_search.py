"""Finds the frame in which a scene fits a network best. The usual ones are tried first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mccli import ext
from mccli.compat.upright import frame_by_rules
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows, to_z_up, up_direction
from mccli.inference.labelling import Request
from mccli.model.file import Model
from mccli.preprocess.frame import Frame
from mccli.preprocess.items import check_shape, run
from mccli.preprocess.levelling import levelling, plane_directions
from mccli.preprocess.patches import dense_sample, patch_item
from mccli.preprocess.thinning import in_metres
from mccli.units import UNITS, metres_in

# Priors in logits: how much better than z up and metres a frame must fit, to be taken.
UP_PRIORS = {"z": 0.0, "y": -2.0, "-y": -2.5, "-z": -5.0, "x": -5.0, "-x": -5.0}
TILTED_PRIOR, OTHER_UNIT_PRIOR, ODD_SCALE_PRIOR = -2.0, -2.0, -3.0
CLEAR_FIT = 4.0  # a better fit counts for no more, so a clear one ends the search
PATCHES = 8
STEEPEST_MOUNT = np.cos(np.radians(55))
USUAL_UNITS, UNIT_TOLERANCE = ("m", "ft", "cm", "mm"), 1.3
USUAL_HEIGHT = 3.5  # metres; the network corrects a scale that starts from this


@dataclass(frozen=True)
class Candidate:
    frame: Frame
    score: float  # its prior and its fit


class FrameSearch:
    """For one scene, and any number of networks."""

    def __init__(self, xyz: Points, request: Request) -> None:
        self._xyz, self._request = xyz, request
        self._thinned: dict[tuple[float, float], Floats] = {}

    @cached_property
    def _sample(self) -> Points:
        sample = dense_sample(self._xyz, self._request.seed)
        check_shape(in_metres(sample, 1))
        return sample

    def best(self, model: Model, to_beat: float = -np.inf) -> Candidate | None:
        """None if no frame could score more than `to_beat`."""
        if not model.scene.fit_spacing or not model.finds_pose:
            request = self._request
            frame = frame_by_rules(model, self._xyz, request.up, request.units, request.seed)
            return Candidate(frame, CLEAR_FIT / 2)
        best = None
        for prior, up, is_rescaled in self._hypotheses(model):
            if prior + CLEAR_FIT <= max(to_beat, best.score if best else -np.inf):
                break
            frame = self._frame(model, up, is_rescaled)
            if is_rescaled and frame.metres == 1:
                continue
            prior += (ODD_SCALE_PRIOR - OTHER_UNIT_PRIOR) * frame.is_scale_guessed
            fit = self._judge(model, frame)[0]
            score = prior + min(fit, CLEAR_FIT)
            if best is None or score > best.score:
                # The more frames were tried, the likelier it is that one fits by chance.
                best = Candidate(replace(frame, fit=fit + prior / 2), score)
        return best

    def _hypotheses(self, model: Model) -> Iterator[tuple[float, str, bool]]:
        """Each up direction with and without another scale, the likeliest first."""
        request, scene = self._request, model.scene
        ups = {request.up: 0.0} if request.up != "auto" else dict(UP_PRIORS)
        yield 0, next(iter(ups)), False
        if request.up == "auto" and scene.mounted:
            for direction in plane_directions(self._points(model, self._metres), 3):
                if STEEPEST_MOUNT < direction[2] < np.cos(np.radians(12)):
                    ups[",".join(f"{value:.4f}" for value in direction)] = TILTED_PRIOR
        rescalings = (False, True) if request.units == "auto" and scene.guess_units else (False,)
        others = [(p + OTHER_UNIT_PRIOR * r, up, r) for up, p in ups.items() for r in rescalings]
        yield from sorted(others[1:], key=lambda hypothesis: -hypothesis[0])

    @property
    def _metres(self) -> float:
        return 1.0 if self._request.units == "auto" else metres_in(self._request.units)

    def _frame(self, model: Model, up: str, is_rescaled: bool) -> Frame:
        frame = Frame(to_z_up(up), self._metres, up)
        if self._request.up == "auto" and (model.scene.hand_held or model.scene.mounted):
            turned = in_metres(spread_rows(self._sample, 6000), 1) @ frame.turn.T
            frame = replace(frame, turn=levelling(turned) @ frame.turn)
        return self._rescaled(model, frame) if is_rescaled else frame

    def _rescaled(self, model: Model, frame: Frame) -> Frame:
        """At the scale that the network takes for life-size, or a usual unit near that."""
        heights = spread_rows(self._sample, 20_000) @ up_direction(frame.up)
        metres = USUAL_HEIGHT / max(float(np.ptp(np.quantile(heights, [0.02, 0.98]))), 1e-9)
        for _ in range(3):
            error = self._judge(model, replace(frame, metres=metres))[1]
            metres /= float(np.exp(error))
            if abs(error) < np.log(UNIT_TOLERANCE) / 3:
                break
        for name in USUAL_UNITS:
            if abs(np.log(metres / UNITS[name])) < np.log(UNIT_TOLERANCE):
                return replace(frame, metres=UNITS[name])
        return replace(frame, metres=float(f"{metres:.3g}"), is_scale_guessed=True)

    def _points(self, model: Model, metres: float) -> Floats:
        if (key := (metres, model.scene.fit_spacing)) not in self._thinned:
            points = in_metres(self._sample, metres)
            self._thinned[key] = points[ext.poisson_disk(points, 0.7 * model.scene.fit_spacing)]
        return self._thinned[key]

    def _judge(self, model: Model, frame: Frame) -> tuple[float, float]:
        """The fit in logits, and the logarithm of how much too large the scene looks."""
        seed = self._request.seed
        points = self._points(model, frame.metres) @ frame.turn.astype(np.float32).T
        count = min(PATCHES, 1 + 2 * len(points) // model.scene.fit_points)
        centres = np.random.default_rng(seed).integers(len(points), size=count).tolist()
        outputs = run(model, [patch_item(model.scene, points, row, seed) for row in centres], seed)
        assert outputs.upright is not None
        error = 0 if outputs.log_scale is None else np.median(outputs.log_scale)
        return float(np.mean(outputs.upright)), float(error)


def find_frame(model: Model, xyz: Points, request: Request) -> Frame:
    best = FrameSearch(xyz, request).best(model)
    assert best is not None
    return best.frame
