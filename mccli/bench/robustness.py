"""A network's score under each of the five protocols, as a mean over seeds."""

from collections.abc import Iterator

import numpy as np

from mccli.bench.generated import generated_dataset
from mccli.bench.results import Section, Settings
from mccli.datasets import open_dataset
from mccli.datasets.loading import load_examples
from mccli.evaluation.conditions import Conditions
from mccli.model.loading import load_model
from mccli.progress import track
from mccli.sampling.protocols import PROTOCOLS
from mccli.training.task_registry import score, task_of


def run(settings: Settings) -> Iterator[Section]:
    model = load_model(settings.model, settings.device)
    about = model.description
    task = task_of(about.task)
    if settings.source:
        dataset = open_dataset(settings.source)
    else:
        dataset = generated_dataset(about.task, task.shapes_each, about.labels)
    examples = list(load_examples(dataset, dataset.split("test") or dataset.entries, task.check))
    measure = task.headline(about)
    clouds = f"{len(examples):,} clouds of {dataset.root.name}"
    title = f"{model.name} on {clouds}, over {settings.repeats} seeds"
    section = Section(title, metric=measure)
    for protocol in track(PROTOCOLS, "Protocols"):
        values = [
            score(
                model,
                examples,
                Conditions(
                    protocol, settings.sampling, points=settings.points, orient=False, seed=seed
                ),
            )[measure]
            for seed in range(settings.seed, settings.seed + settings.repeats)
        ]
        section.rows.append(
            {
                "protocol": protocol,
                measure: float(np.mean(values)),
                "deviation": float(np.std(values)),
            }
        )
    yield section
