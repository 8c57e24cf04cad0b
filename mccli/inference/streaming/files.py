"""`segment_file`: from one LAS or LAZ file to another, in bounded memory."""

import os
from collections.abc import Iterable
from typing import Any

from mccli.inference.labelling import Request
from mccli.inference.streaming.segment import segment_chunks, segment_tile
from mccli.inference.streaming.survey import plan_survey
from mccli.io.chunks import write_chunks
from mccli.io.sources import Source, as_sources
from mccli.model.loading import ModelLike


def _open(name: str) -> Source:
    return Source(name, name)


def segment_file(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    model: ModelLike = "auto",
    *,
    tiles: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None = None,
    device: str = "auto",
    **options: Any,
) -> None:
    """`segment` from one LAS or LAZ file to another, without holding either in memory.

    Args:
        tiles: The folder or the files of the survey that it is a part of. It sees its neighbours.
        options: The other arguments of `segment`.
    """
    request, name, tile = Request.of(**options), os.path.realpath(source), None
    if tiles is not None:
        names = dict.fromkeys([*(os.path.realpath(own.name) for own in as_sources(tiles)), name])
        tile = plan_survey(list(names), _open, model, request, device).get(name)
    file = _open(os.fspath(source))
    chunks = (
        segment_tile(file, tile, device) if tile else segment_chunks(file, model, request, device)
    )
    with write_chunks(target) as writer:
        for chunk in chunks:
            writer.write(chunk)
