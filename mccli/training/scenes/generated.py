"""The generated scenes of a run, and the real things that stand in them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.cloud import COLOR_FIELDS, Column, Metadata, PointCloud, returns_of
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import with_labels
from mccli.preprocess.items import UNLABELLED
from mccli.synthetic.generators import GENERATORS, Props
from mccli.training.training_set import training_examples
from mccli.training.variety import Variety
from mccli.transforms.augment import happens

PROP_GAP = 0.09  # metres; points farther apart belong to different things
PROP_POINTS = (150, 30_000)


def _as_cloud(example: Example, names: list[str]) -> PointCloud:
    assert example.labels is not None
    fields: dict[str, Column] = {"label": example.labels}
    if example.colors is not None:
        fields |= zip(COLOR_FIELDS, example.colors.T, strict=True)
    return PointCloud(example.points, fields, None, Metadata(label_names=dict(enumerate(names))))


def _connected_things(example: Example, labels: list[int]) -> Iterable[Example]:
    """Each connected piece of these labels, at its height above the scene's lowest points."""
    assert example.labels is not None
    things = example.rows(np.flatnonzero(np.isin(example.labels, labels)))
    if len(things.points) < PROP_POINTS[0]:
        return
    floor = np.array([0, 0, np.quantile(example.points[:, 2], 0.01)], np.float32)
    things = replace(things, points=things.points - floor)
    rows, distances = ext.KdTree(things.points).nearest(things.points, 8)
    pieces = ext.connected_pieces(rows, distances < PROP_GAP)
    sizes = np.bincount(pieces)
    for piece in np.flatnonzero((sizes >= PROP_POINTS[0]) & (sizes <= PROP_POINTS[1])):
        yield things.rows(np.flatnonzero(pieces == piece))


def load_props(
    dataset: Dataset, examples: list[Example], names: list[str], variety: Variety
) -> Props:
    """Those of a folder go by their group, and those cut from the training scenes by theirs."""
    props: dict[str, list[PointCloud]] = defaultdict(list)
    if variety.props:
        folder = open_dataset(dataset.root / variety.props)
        for example in training_examples(folder, with_labels):
            props[example.group].append(_as_cloud(example, folder.labels))
    labels = [number for number, name in enumerate(names) if name in variety.cut_props]
    for example in examples if labels else ():
        props[example.group] += [_as_cloud(t, names) for t in _connected_things(example, labels)]
    return {kind: clouds for kind, clouds in props.items() if clouds}


class GeneratedScenes:
    """Each scene is made when it is first drawn, and kept."""

    def __init__(
        self,
        variety: Variety,
        labels: dict[str, int],
        props: Props,
        prepare: Callable[[Example, Generator], Example],
        seed: int,
    ) -> None:
        self._variety, self._labels, self._props = variety, labels, props
        self._prepare, self._seed = prepare, seed
        self._weights = {
            name: weight
            for name, weight in variety.generators.items()
            if weight and set(GENERATORS[name].needs) <= labels.keys()
        }
        self._scenes: dict[int, Example] = {}

    def draw(self, rng: Generator) -> Example | None:
        """None when it is a real scene's turn."""
        if not (self._weights and happens(self._variety.generated_share, rng)):
            return None
        number = int(rng.integers(self._variety.generated))
        if number not in self._scenes:
            self._scenes[number] = self._generate(number)
        return self._scenes[number]

    def _generate(self, number: int) -> Example:
        rng = np.random.default_rng([self._seed, 3, number])
        shares = np.cumsum(list(self._weights.values()))
        place = np.searchsorted(shares, (number + 0.5) / self._variety.generated * shares[-1])
        name = list(self._weights)[place]
        scan = GENERATORS[name].scan(rng, self._props)
        table = [self._labels.get(own, UNLABELLED) for own in scan.metadata.label_names.values()]
        labels = np.array(table, np.int32)[scan["label"]]
        points = scan.xyz.astype(np.float32)
        example = Example(name, "generated", points, labels, scan.colors, returns=returns_of(scan))
        return self._prepare(example, rng)
