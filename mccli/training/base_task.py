"""The base class of tasks: all that differs between them in training and benchmarks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

from mccli.datasets.dataset import Dataset, Example
from mccli.errors import MccliError
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.corruptions import OBJECTS, Posing
from mccli.evaluation.metrics import Scores
from mccli.evaluation.temperature import Evidence
from mccli.ext.surface import Floats
from mccli.model.file import Description, Model
from mccli.training.recipe import Recipe
from mccli.training.training_set import TrainingSet


class Task(ABC):
    # The most validation clouds: after an epoch, and for calibrating at the end.
    validation_clouds: ClassVar[tuple[int, int]]
    posing: ClassVar[Posing] = OBJECTS
    # The generated shapes that benchmarks use, how many of each, and the points of one.
    shapes: ClassVar[tuple[str, ...]] = ("chair", "lamp", "table")
    shapes_each: ClassVar[int] = 3
    shape_points: ClassVar[int] = 1024
    shapes_a_batch: ClassVar[int] = 8

    def check(self, example: Example, dataset: Dataset) -> Example:
        """The example as this task can use it. One with nothing to learn from is refused."""
        return example

    @abstractmethod
    def training_set(self, dataset: Dataset, recipe: Recipe) -> TrainingSet: ...

    def training_set_with_scenes(
        self, dataset: Dataset, recipe: Recipe, scenes: Dataset
    ) -> TrainingSet:
        """With scenes mixed in, for the network to tell them from objects."""
        raise MccliError(
            "only the default networks for classify and parts can learn to tell scenes"
        )

    @abstractmethod
    def score(
        self, model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
    ) -> Scores:
        """Through the same code that predicts on users' files."""

    @abstractmethod
    def headline(self, about: Description) -> str:
        """The one score that stands for a model."""

    def prototypes(self, model: Model, examples: Sequence[Example]) -> Floats | None:
        """Unit embeddings that span the training data, for a model that measures familiarity so."""
        return None

    @abstractmethod
    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        """The network's work on one shape with z up, to be timed."""

    def shapes_a_step(self, recipe: Recipe) -> float:
        return recipe.batch_size
