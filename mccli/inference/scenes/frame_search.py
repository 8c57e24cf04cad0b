"""Finds the frame in which a scene fits a network best. The usual ones are tried first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mccli import ext
from mccli.compat.upright import frame_by_rules
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows, to_z_up, up_direction
from mccli.inference.labelling import Request
from mccli.model.file import Model
from mccli.networks import Outputs
from mccli.preprocess.frame import Frame
from mccli.preprocess.items import check_shape, run
from mccli.preprocess.levelling import levelling, plane_directions
from mccli.preprocess.patches import dense_sample, patch_item
from mccli.preprocess.thinning import in_metres
from mccli.units import UNITS, metres_in

# Priors in logits: how much better than z up and metres a frame must fit, to be taken.
UP_PRIORS = {"z": 0.0, "y": -2.0, "-y": -2.5, "-z": -5.0, "x": -5.0, "-x": -5.0}
TILTED_PRIOR, OTHER_UNIT_PRIOR, ODD_SCALE_PRIOR = -2.0, -2.0, -4.5
CLEAR_FIT = 4.0  # a better fit counts for no more, so a clear one ends the search
PATCHES, FIRST_PATCHES = 8, 3
HOPELESS = 3.0  # a frame whose first patches fall this far short of the best gets no more
LEAST_MOUNT, STEEPEST_MOUNT = np.cos(np.radians([12, 55]))  # smaller tilts are levelled anyway
OTHER_UNITS = ("ft", "cm", "mm")
UNIT_TOLERANCE = 1.3  # an estimated scale this near a usual unit is taken for that unit
HEIGHTS = (0.5, 40)  # metres; a unit under which a building is lower or higher is not tried
# An estimate starts from a low room, since what is too small is easier to tell than a wide hall.
LOW_ROOM, ESTIMATE_STEPS, DAMPING, SCALE_PRECISION = 2.0, 4, 0.75, 0.08


@dataclass(frozen=True)
class _Hypothesis:
    prior: float
    up: str
    metres: float | None  # None if the network is to estimate it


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

    def best(self, model: Model) -> Frame:
        if not model.scene.fit_spacing or not model.finds_pose:
            request = self._request
            return frame_by_rules(model, self._xyz, request.up, request.units, request.seed)
        best, best_score = None, -np.inf
        for hypothesis in self._hypotheses(model):
            if hypothesis.prior + CLEAR_FIT <= best_score:
                break
            if (frame := self._frame(model, hypothesis)) is None:
                continue
            fit = self._fit(model, frame, best_score - hypothesis.prior)
            if (score := hypothesis.prior + min(fit, CLEAR_FIT)) > best_score or best is None:
                # The more frames were tried, the likelier it is that one fits by chance.
                best, best_score = replace(frame, fit=fit + hypothesis.prior / 2), score
        assert best is not None
        return best

    def _hypotheses(self, model: Model) -> Iterator[_Hypothesis]:
        """Each up direction at each scale, the likeliest first."""
        request, scene = self._request, model.scene
        ups = {request.up: 0.0} if request.up != "auto" else dict(UP_PRIORS)
        yield _Hypothesis(0, next(iter(ups)), self._metres)
        if request.up == "auto" and scene.mounted:
            for direction in plane_directions(self._points(model, self._metres), 3):
                if STEEPEST_MOUNT < direction[2] < LEAST_MOUNT:
                    ups[",".join(f"{value:.4f}" for value in direction)] = TILTED_PRIOR
        others = [_Hypothesis(prior, up, self._metres) for up, prior in ups.items()][1:]
        for up, prior in ups.items() if request.units == "auto" and scene.guess_units else ():
            height = self._height(up)
            units = [UNITS[n] for n in OTHER_UNITS if HEIGHTS[0] < height * UNITS[n] < HEIGHTS[1]]
            others += [_Hypothesis(prior + OTHER_UNIT_PRIOR, up, metres) for metres in units]
            others.append(_Hypothesis(prior + ODD_SCALE_PRIOR, up, None))
        yield from sorted(others, key=lambda hypothesis: -hypothesis.prior)

    @property
    def _metres(self) -> float:
        return 1.0 if self._request.units == "auto" else metres_in(self._request.units)

    def _height(self, up: str) -> float:
        """In the file's unit."""
        heights = spread_rows(self._sample, 5000) @ up_direction(up)
        return max(float(np.ptp(np.quantile(heights, [0.02, 0.98]))), 1e-9)

    def _frame(self, model: Model, hypothesis: _Hypothesis) -> Frame | None:
        """None for an estimated scale that turns out to be a usual unit, which has its own turn."""
        up, metres = hypothesis.up, hypothesis.metres
        turn = to_z_up(up)
        if self._request.up == "auto" and (model.scene.hand_held or model.scene.mounted):
            turn = levelling(in_metres(spread_rows(self._sample, 6000), 1) @ turn.T) @ turn
        if metres is not None:
            return Frame(turn, metres, up)
        metres = LOW_ROOM / self._height(up)
        for _ in range(ESTIMATE_STEPS):
            scales = self._judge(model, Frame(turn, metres, up), slice(None)).log_scale
            error = 0.0 if scales is None else float(np.median(scales))
            metres /= float(np.exp(DAMPING * error))
            if abs(error) < SCALE_PRECISION:
                break
        misses = [abs(np.log(metres / UNITS[name])) for name in ("m", *OTHER_UNITS)]
        if min(misses) < np.log(UNIT_TOLERANCE):
            return None
        return Frame(turn, float(f"{metres:.3g}"), up, is_scale_guessed=True)

    def _points(self, model: Model, metres: float) -> Floats:
        if (key := (metres, model.scene.fit_spacing)) not in self._thinned:
            points = in_metres(self._sample, metres)
            self._thinned[key] = points[ext.poisson_disk(points, 0.7 * model.scene.fit_spacing)]
        return self._thinned[key]

    def _fit(self, model: Model, frame: Frame, needed: float) -> float:
        """In logits. The first patches settle most frames, one way or the other."""
        first = self._judge(model, frame, slice(FIRST_PATCHES)).upright
        is_settled = not needed - HOPELESS < first.mean() < CLEAR_FIT
        if is_settled or self._patch_count(model, frame) <= FIRST_PATCHES:
            return float(first.mean())
        rest = self._judge(model, frame, slice(FIRST_PATCHES, None)).upright
        return float(np.concatenate([first, rest]).mean())

    def _patch_count(self, model: Model, frame: Frame) -> int:
        points = self._points(model, frame.metres)
        return min(PATCHES, 1 + 2 * len(points) // model.scene.fit_points)

    def _judge(self, model: Model, frame: Frame, patches: slice) -> Outputs:
        seed, count = self._request.seed, self._patch_count(model, frame)
        points = self._points(model, frame.metres) @ frame.turn.astype(np.float32).T
        centres = np.random.default_rng(seed).integers(len(points), size=count)[patches].tolist()
        jobs = [partial(patch_item, model.scene, points, row, seed) for row in centres]
        return run(model, ext.side_by_side(jobs), seed)


def find_frame(model: Model, xyz: Points, request: Request) -> Frame:
    return FrameSearch(xyz, request).best(model)
