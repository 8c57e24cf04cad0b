"""Test the paper's central claim: train its networks in each way, and score under each protocol.

Usage: python examples/paper_experiments.py MESHES classify|normals EPOCHS

Each run is what `mccli train --network paper` and `mccli evaluate --protocol` do. Here they share
the sampled meshes, whose making would otherwise take most of the time.
"""

import sys
from dataclasses import replace
from pathlib import Path

import torch

from mccli import bundled
from mccli.memory import keep_freed_memory
from mccli.model.file import Model
from mccli.sampling.protocols import PROTOCOLS
from mccli.training.conditions import Conditions
from mccli.training.course import load_examples
from mccli.training.layouts import open_dataset
from mccli.training.recipe import load_recipe
from mccli.training.tasks import make_course, score, task_of
from mccli.training.team import Team
from mccli.training.trainer import Trainer

K = 16
BATCH_SIZES = {"classify": 16, "normals": 8}
UNIFORM, NON_UNIFORM = list(PROTOCOLS)[:1], list(PROTOCOLS)[1:]
# The network, estimator, MLP width and training protocols.
CENTRAL = [
    ("paper", "avg", 8, UNIFORM),
    ("paper", "mc", 8, UNIFORM),
    ("paper", "mc", 8, NON_UNIFORM),
]
RUNS = {
    "classify": [*CENTRAL, ("paper", "mc", 4, UNIFORM), ("paper", "mc", 16, UNIFORM)],
    "normals": [*CENTRAL, ("paper-flat", "avg", 8, UNIFORM), ("paper-flat", "mc", 8, UNIFORM)],
}


def main(folder: Path, task: str, epochs: int) -> None:
    keep_freed_memory()
    dataset = open_dataset(folder)
    # A short run anneals its learning rate to zero; the paper halves it every 20 epochs.
    recipe = load_recipe(bundled.recipe_path(task, "paper"))
    recipe = replace(recipe, epochs=epochs, decay_every=0, batch_size=BATCH_SIZES[task])
    course = make_course(dataset, recipe)
    meshes = list(load_examples(dataset, dataset.split("test"), task_of(task).check))
    tests = [
        [Conditions(name).applied(mesh, course.description) for mesh in meshes]
        for name in PROTOCOLS
    ]

    print("| network | estimator | MLP | trained on |", " | ".join(PROTOCOLS), "|")
    for network, estimator, width, protocols in RUNS[task]:
        course.recipe = replace(recipe, protocols=protocols)
        options = {"k": K, "estimator": estimator, "mlp_width": width}
        about = replace(course.description, network=network, options=options)
        torch.manual_seed(recipe.seed)
        trainer = Trainer(course, Model(about, about.build()), Team())
        while trainer.step < trainer.total_steps:
            trainer.advance()
        scores = [
            score(trainer.averaged, clouds, Conditions())[task_of(task).headline(about)]
            for clouds in tests
        ]
        trained_on = "uniform" if protocols == UNIFORM else "non-uniform"
        print(
            "|",
            " | ".join(map(str, [network, estimator, width, trained_on, *scores])),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[2] not in RUNS:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
