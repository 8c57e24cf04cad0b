"""The time for one shape and the training rate, of the paper's networks and the bundled ones."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mccli import bundled
from mccli.bench.generated import generated_dataset
from mccli.bench.measure import timed
from mccli.bench.results import Section, Settings
from mccli.ext.surface import Floats
from mccli.nn.networks import NETWORKS
from mccli.sampling.shapes import shape_cloud
from mccli.tasks import normals, objects
from mccli.tasks.frames import ObjectFrame, object_item, on_floor, room_item
from mccli.tasks.items import Item
from mccli.tasks.loading import choose_device
from mccli.tasks.model import Model
from mccli.training.normal_course import NormalCourse
from mccli.training.recipe import load_recipe
from mccli.training.run import make_course
from mccli.training.team import Team
from mccli.training.trainer import Trainer

POINTS = {"classify": 1024, "parts": 2048, "rooms": 40_000, "normals": 1024}
# As the paper reports them, on a GTX 1080 Ti.
PAPER_MS = {"classify": 24.6, "parts": 87.4, "normals": 28.1}
BATCH = 8


def _item(points: Floats, task: str, network: str) -> Item:
    if task == "rooms":
        item = room_item(on_floor(points), None)
    else:
        frame = (
            ObjectFrame.upright(points, "z")
            if network == "default"
            else ObjectFrame.as_stored(points)
        )
        item = object_item(frame.apply(points))
    return replace(item, queries=np.arange(len(points) * (task != "classify")), category=0)


def _trainer(task: str, network: str, size: int, settings: Settings) -> Trainer:
    recipe = load_recipe(bundled.recipe_path(task, network))
    batch = 1 if task == "rooms" else BATCH
    recipe = replace(recipe, network=network, up="z", batch_size=batch, batch_points=0, points=size)
    course = make_course(generated_dataset(task, 1), replace(recipe, protocols=["uniform"]))
    built = course.description.build().to(choose_device(settings.device))
    return Trainer(course, Model(course.description, built), Team())


def _seconds_a_step(trainer: Trainer, steps: int) -> float:
    trainer.advance()
    start = time.perf_counter()
    for _ in range(steps):
        trainer.advance()
    return (time.perf_counter() - start) / steps


def run(settings: Settings) -> Iterator[Section]:
    section = Section("One pass over one shape, hierarchy included, and training with augmentation")
    for task, networks in NETWORKS.items():
        size = min(POINTS[task], settings.points or POINTS[task])
        points = shape_cloud("room" if task == "rooms" else "chair", size).xyz.astype(np.float32)
        if settings.source and task != "rooms":
            points = settings.cloud(size)[:size]
        for network in networks:
            trainer = _trainer(task, network, size, settings)
            model, recipe = trainer.averaged, trainer.recipe
            if isinstance(trainer.course, NormalCourse):
                seconds = timed(
                    partial(normals.predict, model, points, points, 0), 4 * settings.repeats
                )[0]
                shapes_a_step = recipe.batch_size * recipe.queries / size
            else:
                one_shape = partial(objects.run, model, [_item(points, task, network)], 0)
                seconds, shapes_a_step = (
                    timed(one_shape, 4 * settings.repeats)[0],
                    recipe.batch_size,
                )
            row = {"task": task, "network": "bundled" if network == "default" else network}
            section.rows.append(
                row
                | {
                    "points": len(points),
                    "parameters": sum(p.numel() for p in model.network.parameters()),
                    "ms": 1000 * seconds,
                    "paper_gpu_ms": PAPER_MS.get(task) if network == "paper" else None,
                    "trained_a_second": shapes_a_step / _seconds_a_step(trainer, settings.repeats),
                }
            )
    yield section
