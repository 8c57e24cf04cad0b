"""A scan of an object as the locator sees it: in axes of its own, with its widest planes marked."""

from dataclasses import dataclass

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, diagonal
from mccli.preprocess.items import Item
from mccli.preprocess.object_frame import ObjectFrame

NEIGHBOURS = 10
PLANES, TRIALS = 3, 64  # enough for a floor, a wall and the object's own top
FIT_POINTS = 1024
TOLERANCE = 0.008  # of a plane, as a share of the diagonal
LOCATOR_FEATURES = 11 + 4 * PLANES


@dataclass(frozen=True)
class LocatorInput:
    item: Item
    turn: Points  # from the cloud's axes to the item's
    plane_normals: Points  # in the cloud's axes, facing most of it


def _refitted(points: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The normal of the plane that these heights suggest, and each point's height above it."""
    sample, heights, reach = points[:FIT_POINTS], heights[:FIT_POINTS], TOLERANCE
    for _ in range(3):
        distances = np.abs(heights)
        near = sample[distances <= max(reach, distances.min())]
        middle = np.ones(len(near), np.float32) @ near / len(near)
        spreads, axes = np.linalg.eigh((near - middle).T @ (near - middle))
        normal, noise = axes[:, 0], (max(spreads[0], 0) / len(near)) ** 0.5
        heights, reach = (
            sample @ normal - middle @ normal,
            min(TOLERANCE, 3 * noise + TOLERANCE / 8),
        )
    heights = points @ normal - middle @ normal
    sign = 1 if heights.sum() >= 0 else -1
    return sign * normal, sign * heights


def _widest_planes(points: Floats, normals: Floats) -> list[tuple[Floats, Floats]]:
    """Those that bound the cloud come first. The points have a diagonal of 1."""
    step = -(-len(points) // TRIALS)
    seeds, facing = points[::step], normals[::step]
    heights = facing @ points.T - np.einsum("ij,ij->i", facing, seeds)[:, None]
    on = (np.abs(heights) < TOLERANCE).astype(np.float32)
    sample = heights[:, :: -(-len(points) // 256)]
    behind = np.minimum(*((side * sample > 4 * TOLERANCE).mean(axis=1) for side in (1, -1)))
    planes, unclaimed = [], np.ones(len(points), np.float32)
    for _ in range(PLANES):
        planes.append(_refitted(points, heights[(on @ unclaimed / (1 + 10 * behind)).argmax()]))
        unclaimed[np.abs(planes[-1][1]) < 2 * TOLERANCE] = 0
    return planes


def locator_input(points: Floats) -> LocatorInput:
    """The points are in random order."""
    points = ((points - points.mean(axis=0)) / (diagonal(points) or 1)).astype(np.float32)
    rows, distances = ext.KdTree(points).nearest(points, min(NEIGHBOURS, len(points)))
    normals = ext.fit_planes(points, np.ascontiguousarray(rows[:, 1:]))
    planes = _widest_planes(points, normals)
    frame = ObjectFrame.upright(points, planes[0][0].astype(np.float64))
    placed = frame.apply(points)

    reach = distances[:, 1:5].mean(axis=1) + 1e-5
    lift = np.abs(np.einsum("ij,ij->i", points[rows[:, 1:5]].mean(axis=1) - points, normals))
    columns = [np.ones(len(points)), *(4 * placed.T), *(2 * np.abs(frame.turn @ normals.T) - 1)]
    columns += [np.log(reach / np.median(reach)), 2 * np.log(reach / reach[rows].mean(axis=1))]
    columns += [np.log(lift / np.median(reach) + 0.05) + 1.5, np.log(np.median(reach) / 0.02)]
    for normal, heights in planes:
        is_on = np.abs(heights) < TOLERANCE
        columns += [np.arcsinh(4 * heights / TOLERANCE) / 2, 2 * np.abs(normals @ normal) - 1]
        columns += [2 * np.exp(-((2 * heights / TOLERANCE) ** 2)), 4 * is_on.mean() ** 0.5 - 1]
    features = np.empty((LOCATOR_FEATURES, len(points)), np.float32)
    for row, column in enumerate(columns):
        features[row] = column
    item = Item(placed, np.ascontiguousarray(features.T.clip(-5, 5)), np.arange(len(points)))
    return LocatorInput(item, frame.turn, np.array([normal for normal, _ in planes], np.float64))
