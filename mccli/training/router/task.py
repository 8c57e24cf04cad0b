"""The task of choosing a network for a cloud."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from torch import Tensor

from mccli.bundled import TASK_OF, recipe_path
from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import anything, load_examples
from mccli.errors import FileError, MccliError
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.metrics import Scores, by_name, percent
from mccli.evaluation.temperature import Evidence
from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.inference.router import (
    FEATURES,
    NOTHING,
    POOL,
    Choice,
    Declared,
    router_item,
    router_logits,
)
from mccli.model.file import Description, Model
from mccli.model.scene import Scene
from mccli.preprocess.items import Item, collate
from mccli.synthetic.generators import GENERATORS, Props
from mccli.training.base_task import Task
from mccli.training.losses import cross_entropy
from mccli.training.recipe import Recipe, load_recipe
from mccli.training.router import samples
from mccli.training.scenes.generated import GeneratedScenes, load_props
from mccli.training.training_set import TrainingSet, describe, group_shares
from mccli.training.variety import Variety
from mccli.transforms import augment

MOST_CLOUDS, MOST_POINTS = 4000, 60_000  # of each folder, and of each cloud
NOTHING_SHARE = 0.06
BATCHES = 100  # in an epoch


def _is_generator(source: str, variety: Variety) -> bool:
    """A source is a folder, unless the recipe has generated scenes and lists it for them."""
    return variety.generated_share > 0 and source in variety.generators


def _outline(example: Example, rng: Generator) -> Example:
    rows = rng.permutation(len(example.points))[:MOST_POINTS]
    return replace(example, labels=None, colors=None).rows(rows)


class _Source:
    """The clouds that one network is right for."""

    def __init__(self, name: str, examples: list[Example], recipe: Recipe, props: Props) -> None:
        if TASK_OF.get(name) not in ("parts", "scenes"):
            raise MccliError(f"'sources' names '{name}', which is no network that segments")
        own, variety = load_recipe(recipe_path(name)), Variety(**recipe.variety)
        self.examples, self._raw_share = examples, variety.rings_share
        self._cut_share, self._view_share = variety.edges_share, variety.views_share
        self._is_object, self._is_room = TASK_OF[name] == "parts", Scene(**own.scene).guess_units
        self._is_mounted = Scene(**own.scene).mounted
        weights = {
            n: variety.generators[n] for n in recipe.sources[name] if _is_generator(n, variety)
        }
        needed = {label: 0 for generator in weights for label in GENERATORS[generator].needs}
        self._generated = GeneratedScenes(
            replace(variety, generators=weights), needed, props, _outline, recipe.seed
        )
        sizes = np.array([len(example.points) for example in examples], np.float64)
        self._shares = group_shares(examples, sizes**0.7, 0.45)
        self._largest = [examples[row] for row in np.argsort(-sizes)[:25]]

    def draw(self, rng: Generator) -> tuple[Points, Declared]:
        example = self.examples[rng.choice(len(self.examples), p=self._shares)]
        generated = self._generated.draw(rng)
        example = generated or example
        is_raw = self._raw_share > 0 and rng.random() < self._raw_share
        if self._is_object:
            return (samples.an_object_in_rings if is_raw else samples.an_object)(example, rng)
        if not self._is_room:
            return samples.outdoors(example, self._is_mounted, rng)
        if generated:
            points = samples.a_building(example, rng)
        elif augment.happens(self._cut_share, rng):
            return samples.stored_room(samples.a_piece_of_a_room(example, rng), rng)
        elif is_raw:
            whole = self._largest[rng.integers(len(self._largest))]
            return samples.a_raw_room_scan(whole if rng.random() < 0.55 else example, rng)
        else:
            points = samples.a_room(example, self._largest, rng)
        if augment.happens(self._view_share, rng):
            points = samples.with_a_view(points, rng)
        return samples.stored_room(points, rng)


class RouterTrainingSet(TrainingSet):
    def __init__(self, dataset: Dataset, recipe: Recipe) -> None:
        if len(recipe.sources) < 2:
            raise MccliError("the recipe needs 'sources' for at least two networks")
        self.recipe, self.batches_per_epoch = recipe, BATCHES
        rng = np.random.default_rng(recipe.seed)
        variety = Variety(**recipe.variety)
        props = load_props(dataset, [], [], variety)
        self._sources = [
            _Source(
                name,
                [
                    e
                    for f in folders
                    if not _is_generator(f, variety)
                    for e in self._load(dataset, f, rng)
                ],
                recipe,
                props,
            )
            for name, folders in recipe.sources.items()
        ]
        self.examples = [example for source in self._sources for example in source.examples]
        self.description = describe(
            recipe, FEATURES, categories=[*recipe.sources, NOTHING], defers_to_fit=True
        )

    @staticmethod
    def _load(dataset: Dataset, folder: str, rng: Generator) -> Iterable[Example]:
        entries = dataset.within(folder).split("train")
        if not entries:
            raise FileError(dataset.root / folder, "it has no training clouds")
        chosen = [entries[row] for row in augment.some_rows(len(entries), MOST_CLOUDS, rng)]
        for example in load_examples(dataset, chosen, anything):
            yield _outline(replace(augment.from_mesh(example, 4096, rng), group=folder), rng)

    def _sample(self, rng: Generator) -> Item:
        is_nothing = rng.random() < NOTHING_SHARE
        category = len(self._sources) if is_nothing else int(rng.integers(len(self._sources)))
        points, declared = samples.nothing(rng) if is_nothing else self._sources[category].draw(rng)
        if rng.random() < 0.25:
            most = int(self.recipe.points * 2 ** rng.uniform(-1, 2))
            points = points[augment.some_rows(len(points), most, rng)]
        # The training objects all have few points, and users' scans of objects have many.
        is_full = len(points) >= POOL * self.recipe.points
        total = int(10 ** rng.uniform(3.3, 5.5)) if is_full and rng.random() < 0.7 else len(points)
        item = router_item(points, declared, self.recipe.points, rng, total)
        return replace(item, category=category)

    def loss(self, model: Model, number: int, seed: int) -> Tensor:
        rng = np.random.default_rng([self.recipe.seed, 1, number])
        items = [self._sample(rng) for _ in range(self.recipe.batch_size)]
        inputs = collate(items, seed, model.device)
        return cross_entropy(
            model.network(inputs).clouds, inputs.categories, self.recipe.label_smoothing
        )


class Routing(Task):
    validation_clouds = (200, 600)

    def training_set(self, dataset: Dataset, recipe: Recipe) -> TrainingSet:
        return RouterTrainingSet(dataset, recipe)

    def score(
        self, model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
    ) -> Scores:
        about, names, right = model.description, [], []
        wanted = {f: name for name, folders in about.recipe["sources"].items() for f in folders}
        for example in examples:
            if (name := wanted.get(example.group)) is None:
                continue
            points = augment.from_mesh(example, 4096, conditions.generator(example.name)).points
            logits = router_logits(model, points, Declared(), conditions.seed)
            evidence.add(logits[None], np.array([about.categories.index(name)]), None)
            names.append(name)
            right.append(Choice.of(model, logits).network == name)
        classes = {name: {"accuracy": value} for name, value in by_name(names, right).items()}
        return {"clouds": len(right), "accuracy": percent(right or [0]), "classes": classes}

    def headline(self, about: Description) -> str:
        return "accuracy"

    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        return partial(router_logits, model, points, Declared(), 0)
