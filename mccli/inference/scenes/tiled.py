"""Labels a binned scene tile by tile, and gives the labels back chunk by chunk."""

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.inference.interpolation import best_labels
from mccli.inference.labelling import Request
from mccli.inference.scenes.bins import BinnedPoints, Records
from mccli.inference.scenes.coarse_first import Answers, coarse_first, radii_of
from mccli.inference.scenes.codes import needs_height, rough_heights
from mccli.inference.scenes.scoring import Scoring
from mccli.inference.scenes.tiles import LoadedTile, Surroundings, Tile, load_tile, plan_tiles
from mccli.io.spool import Spool
from mccli.memory import release_freed_memory
from mccli.model.file import Model
from mccli.networks.scenes import SceneSegmenter
from mccli.progress import track_shares

SAMPLE = 20_000
ANSWER = np.dtype([("row", "i4"), ("label", "i4"), ("confidence", "f4"), ("height", "f4")])


def can_be_tiled(model: Model) -> bool:
    """Whether a label hangs only on what lies around its point, and not on the scene's floor."""
    scene = model.scene
    is_local = "floor" not in scene.features and not scene.storeys
    return is_local and isinstance(model.layers, SceneSegmenter)


def uses_fixed_grid(model: Model) -> bool:
    """Older models keep their answers, so they still see the cloud whole, from its middle."""
    return can_be_tiled(model) and model.scene.fit_spacing > 0 and not model.scene.vote_points


class TiledLabels:
    """Making it does the work."""

    def __init__(
        self, scoring: Scoring, own: BinnedPoints, others: Surroundings, request: Request
    ) -> None:
        self._scoring, self._own, self._request = scoring, own, request
        self._answers: Spool[int] = Spool(ANSWER)
        self._starts = np.cumsum([0, *own.chunk_sizes])
        self._samples: list[tuple[NDArray[np.int64], Floats]] = []
        self._familiarities: list[tuple[float, int]] = []
        self.counts = np.zeros(len(scoring.is_ground), np.int64)  # of each label
        # The ground that was found in other files, as flat arrays of x, y and z in metres.
        self.foreign_ground: Spool[int] = Spool(np.float64)
        model = scoring.model
        tiles = plan_tiles(model.scene, radii_of(model), own, others)
        with track_shares("Segmenting", int(self._starts[-1])) as advance:
            for number, tile in enumerate(tiles):
                if number:
                    release_freed_memory()
                advance(self._label(tile, load_tile(model.scene, tile, own, others, request.seed)))

    def chunk(self, number: int) -> Records:
        """The answers for the rows that were added as this chunk."""
        found = self._answers.read(number)
        order = np.empty(len(found), np.int32)
        order[found["row"]] = np.arange(len(found), dtype=np.int32)
        return found.take(order)

    @property
    def familiarity(self) -> float:
        means, counts = zip(*self._familiarities, strict=True)
        return float(np.average(means, weights=counts))

    @property
    def sample(self) -> tuple[NDArray[np.int64], Floats]:
        """Evenly spaced rows, counted through all chunks, and their logits."""
        rows, logits = zip(*self._samples, strict=True)
        return np.concatenate(rows), np.concatenate(logits)

    def _label(self, tile: Tile, loaded: LoadedTile) -> int:
        """Returns how many rows it labelled."""
        answers = coarse_first(self._scoring, loaded.site, loaded.is_wanted, self._request.seed)
        points = loaded.site.points[: len(loaded.is_wanted)]
        found = np.empty(len(points), ANSWER)
        found["label"] = labels = answers.labels[answers.shared]
        found["confidence"] = answers.confidence[answers.shared]
        is_ground = self._scoring.is_ground[answers.labels[: len(answers.coarse)]]
        found["height"] = np.nan
        if self._request.codes and not self._request.height:
            rows = np.flatnonzero(loaded.is_wanted & needs_height(self._scoring.model)[labels])
            found["height"][rows] = self._heights(answers, is_ground, points[:, 2], rows)
        if self._request.height:
            ground = points[loaded.is_foreign & self._scoring.is_ground[labels]]
            self.foreign_ground.add(0, ground + self._own.grid.origin(tile.region))

        wanted = answers.shared[loaded.is_wanted]
        confidence = best_labels(answers.logits[wanted[:: len(wanted) // SAMPLE + 1]], 1)[1]
        self._familiarities.append((float(confidence.mean()), len(wanted)))
        return sum(self._share_out(loaded, chunk, found, answers) for chunk in loaded.links)

    def _heights(
        self, answers: Answers, is_ground: NDArray[np.bool_], z: Floats, rows: NDArray[np.intp]
    ) -> Floats:
        """The ground is looked for under the coarse points alone."""
        coarse, parents = answers.coarse, answers.parents[rows]
        is_asked, levels = np.zeros(len(coarse), np.bool_), coarse[:, 2].copy()
        is_asked[parents] = True
        levels[is_asked] -= rough_heights(coarse[is_ground], coarse[is_asked])
        return np.asarray(z[rows] - levels[parents])

    def _share_out(self, loaded: LoadedTile, chunk: int, found: Records, answers: Answers) -> int:
        links = loaded.links.read(chunk)
        own = found.take(links["point"])
        own["row"] = links["row"]
        self._answers.add(chunk, own)
        self.counts += np.bincount(own["label"], minlength=len(self.counts))
        step, start = -(-int(self._starts[-1]) // SAMPLE), int(self._starts[chunk])
        picked = links.compress(links["row"] % step == -start % step)
        logits = answers.logits[answers.shared[picked["point"]]]
        self._samples.append((start + picked["row"].astype(np.int64), logits))
        return len(links)
