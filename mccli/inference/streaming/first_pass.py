"""The first pass over a file: it is decoded once, sampled, and set aside for the later passes."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import COLOR_SPELLINGS, PointCloud, withheld_rows
from mccli.errors import CloudError, plural, warn
from mccli.geometry import Points
from mccli.io.chunks import joined_chunks
from mccli.io.sources import Source
from mccli.io.spool import SpooledChunks
from mccli.metric import SAMPLE_ROWS
from mccli.preprocess.outliers import SAMPLE
from mccli.preprocess.prepared import FEWEST_NO_RETURNS
from mccli.progress import log

_FATE = "kept, with no prediction"
_INPUT_FIELDS = ("withheld", "return_number", "number_of_returns")
_COLOR_FIELDS = tuple(name for names in COLOR_SPELLINGS for name in names)


class FirstPass:
    """Of one file, or of several as if they were one."""

    def __init__(self, sources: Sequence[Source], fields: Sequence[str] | None = None) -> None:
        self._spooled = SpooledChunks()
        self._whole: list[PointCloud] = []  # those of other formats, which are in memory anyway
        self.head, *_ = [source.head() for source in sources]  # which also counts their rows
        self.count = sum(source.count for source in sources)
        if not self.count:
            raise CloudError("the cloud has no points")
        self._lost = self._withheld = self._zeros = seen = 0
        samples, places = [], []
        for source in sources:
            for chunk in source.chunks(fields):
                (self._spooled.add if source.reader else self._whole.append)(chunk)
                step = -(-self.count // SAMPLE_ROWS)
                places.append(chunk.xyz[-seen % step :: step].copy())
                samples.append(chunk.select(self._counted(chunk)[:: -(-self.count // SAMPLE)]))
                seen += len(chunk)
        self.places: Points = np.concatenate(places)  # the rows that `MetricFrame.of` would take
        self._drops_zeros = self._zeros >= (1 if self.head.metadata.crs else FEWEST_NO_RETURNS)
        self.usable_count = (
            self.count - self._lost - self._withheld - self._zeros * self._drops_zeros
        )
        sample = joined_chunks(samples)
        self.sample = sample.select(self.usable(sample))  # evenly spread over the usable rows
        if not len(self.sample):
            raise CloudError("every point is withheld, not finite, or at exactly 0,0,0")

    @classmethod
    def for_context(cls, sources: Sequence[Source], with_colors: bool = True) -> "FirstPass":
        """With only the fields that a network reads."""
        return cls(sources, _INPUT_FIELDS + _COLOR_FIELDS * with_colors)

    def chunks(self) -> Iterator[PointCloud]:
        yield from self._spooled.chunks()
        yield from self._whole

    def usable(self, chunk: PointCloud) -> NDArray[np.bool_]:
        """Mask the rows that get a prediction, unless they are outliers."""
        usable = chunk.finite() if self._lost else np.ones(len(chunk), np.bool_)
        if self._withheld:
            usable &= ~withheld_rows(chunk)
        return usable & ~_at_origin(chunk) if self._drops_zeros else usable

    def report(self) -> None:
        if self._lost:
            warn(f"{plural(self._lost, 'row')} with NaN or infinite coordinates: {_FATE}")
        if self._withheld:
            log.info("%s flagged as withheld: %s", plural(self._withheld, "point"), _FATE)
        if self._drops_zeros:
            rows = plural(self._zeros, "row")
            log.info("%s at exactly 0,0,0, taken for no return: %s", rows, _FATE)

    def _counted(self, chunk: PointCloud) -> NDArray[np.intp]:
        """The finite rows that are not withheld. The others are counted."""
        finite, withheld = chunk.finite(), withheld_rows(chunk)
        self._lost += len(chunk) - int(np.count_nonzero(finite))
        self._withheld += int(np.count_nonzero(withheld & finite))
        self._zeros += int(np.count_nonzero(_at_origin(chunk) & ~withheld))
        return np.flatnonzero(finite & ~withheld)


def _at_origin(chunk: PointCloud) -> NDArray[np.bool_]:
    is_zero = chunk.xyz[:, 0] == 0
    is_zero[is_zero] = ~chunk.xyz[is_zero].any(axis=1)
    return np.asarray(is_zero)
