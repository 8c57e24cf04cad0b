"""The time for one shape and the training rate, of the paper's networks and the bundled ones."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mccli import bundled
from mccli.bench.generated import generated_dataset
from mccli.bench.measure import timed
from mccli.bench.results import Section, Settings
from mccli.model.device import choose_device
from mccli.model.file import Model
from mccli.nn.networks import NETWORKS
from mccli.synthetic.shapes import shape_cloud
from mccli.training.distributed import ProcessGroup
from mccli.training.recipe import Recipe, load_recipe
from mccli.training.task_registry import make_training_set, task_of
from mccli.training.trainer import Trainer

NAMES = ("classify", "parts", "rooms", "normals")
# As the paper reports them, on a GTX 1080 Ti.
PAPER_MS = {"classify": 24.6, "parts": 87.4, "normals": 28.1}


def _recipes(name: str) -> Iterator[Recipe]:
    """The bundled network's, then those of the paper's networks for the same work."""
    yield load_recipe(bundled.recipe_path(name)).stages[0].for_other_data(most_generated=1)
    for network in NETWORKS[bundled.TASK_OF[name]]:
        if network in bundled.PAPERS and (path := bundled.recipe_path(name, network)).is_file():
            yield replace(load_recipe(path), network=network)


def _trainer(recipe: Recipe, size: int, settings: Settings) -> Trainer:
    batch = task_of(recipe.task).shapes_a_batch
    recipe = replace(recipe, up="z", batch_size=batch, batch_points=0, points=size)
    training_set = make_training_set(
        generated_dataset(recipe.task, 1), replace(recipe, protocols=["uniform"])
    )
    built = training_set.description.build().to(choose_device(settings.device))
    return Trainer(training_set, Model(training_set.description, built), ProcessGroup())


def _seconds_a_step(trainer: Trainer, steps: int) -> float:
    trainer.advance()
    start = time.perf_counter()
    for _ in range(steps):
        trainer.advance()
    return (time.perf_counter() - start) / steps


def run(settings: Settings) -> Iterator[Section]:
    section = Section("One pass over one shape, hierarchy included, and training with augmentation")
    for name in NAMES:
        task = task_of(name)
        size = min(task.shape_points, settings.points or task.shape_points)
        points = shape_cloud(task.shapes[0], size).xyz.astype(np.float32)
        if settings.source and task.posing.any_scale:
            points = settings.cloud(size)[:size]
        for recipe in _recipes(name):
            trainer, network = _trainer(recipe, size, settings), recipe.network
            model, shapes_a_step = trainer.averaged, task.shapes_a_step(trainer.recipe)
            seconds = timed(task.one_pass(model, points), 4 * settings.repeats)[0]
            row = {"task": name, "network": network if network in bundled.PAPERS else "bundled"}
            section.rows.append(
                row
                | {
                    "points": len(points),
                    "parameters": sum(p.numel() for p in model.network.parameters()),
                    "ms": 1000 * seconds,
                    "paper_gpu_ms": PAPER_MS.get(name) if network == "paper" else None,
                    "trained_a_second": shapes_a_step / _seconds_a_step(trainer, settings.repeats),
                }
            )
    yield section
