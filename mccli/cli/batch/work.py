"""One input, from reading to writing. This is what runs in a worker."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import mccli
from mccli import io
from mccli.cli import console
from mccli.cli.batch.plan import STANDARD, Inputs, Job, Outputs
from mccli.cloud import PointCloud
from mccli.errors import CloudError, FileError, MccliError, NoCodesError, warn
from mccli.io.atomic import describe
from mccli.progress import log

if TYPE_CHECKING:
    from mccli.io.sources import Source
    from mccli.io.spool import SpooledChunks

FEWEST_STREAMED_BYTES = 4 << 20  # a smaller file is read whole
PREVIEW_ROWS = 2_000_000  # of a file that is not held in memory
Facts: TypeAlias = dict[str, Any]
# Returns what to write, a cloud or a picture, if anything, and the facts to report. It crosses to
# workers, so it is a module's own function or a `partial` of one.
Operation: TypeAlias = Callable[[PointCloud], tuple[Any, Facts]]


@dataclass(frozen=True)
class PerJob:
    """An operation that depends on which input it is given. It is made in the worker."""

    operation_for: Callable[[Job], Operation]


@dataclass(frozen=True)
class Chunked:
    """An operation that can also take a large LAS or LAZ file in chunks.

    `in_chunks` yields the result's chunks or their `Pieces`, and fills in the facts by its end.
    A job that has a context always goes through it.
    """

    whole: Operation
    in_chunks: Callable[["Source", Job, Facts], Iterable[Any]]


AnyOperation: TypeAlias = Operation | PerJob | Chunked


@dataclass(frozen=True)
class Pieces:
    """A result that goes to one file for each of its pieces."""

    whole: PointCloud
    by_name: dict[str, PointCloud]


@dataclass(frozen=True)
class Assignment:
    operation: AnyOperation
    inputs: Inputs
    outputs: Outputs
    log_level: int


@dataclass
class Report:
    facts: Facts = field(default_factory=dict)
    messages: list[tuple[str, int]] = field(default_factory=list)
    error: str | None = None
    stops_batch: bool = False  # the fault is in no one file, so every file would meet it
    skipped: bool = False
    is_misuse: bool = False  # an option does not suit this file


def settled_already(job: Job, outputs: Outputs) -> Report | None:
    """The report of a job that must not run, because of what is or is not on the disk."""
    if job.error:
        return Report(error=job.error)
    for path in (job.output, outputs.preview):
        if path is None or path == STANDARD:
            continue
        is_written = not (job.is_split and path == job.output)
        if is_written and os.path.isfile(path) and not outputs.overwrite:
            if not outputs.skip_existing:
                return Report(error=f"{path}: it exists; use --overwrite or --skip-existing")
            if path == job.output:
                return Report(skipped=True)
        if not (os.path.isdir(path.parent) or (outputs.output_dir and path == job.output)):
            return Report(error=f"{path}: cannot write: the folder {path.parent} does not exist")
    return None


def work(job: Job, assignment: Assignment) -> Report:
    report = Report()
    with console.messages_to(
        lambda *message: report.messages.append(message), assignment.log_level
    ):
        try:
            report.facts = _process(job, assignment, report)
        except BrokenPipeError:
            raise
        except Exception as error:
            names_a_file = isinstance(error, FileError | OSError) or report.stops_batch
            report.error = ("" if names_a_file else f"{job.label}: ") + console.explain(error)
    return report


def _process(job: Job, assignment: Assignment, report: Report) -> Facts:
    inputs, outputs, start = assignment.inputs, assignment.outputs, time.monotonic()
    operation = assignment.operation
    if isinstance(operation, Chunked):
        if job.context is not None or _is_streamed(job, inputs):
            return _process_chunks(operation, job, assignment, report)
        operation = operation.whole
    source = sys.stdin.buffer if job.source == STANDARD else job.source
    cloud = io.read(source, format=inputs.input_format, columns=inputs.columns)
    log.debug("read %s points in %.2f s", f"{len(cloud):,}", time.monotonic() - start)
    if isinstance(operation, PerJob):
        operation = operation.operation_for(job)
    try:
        result, facts = operation(cloud)
    except MccliError as error:
        report.stops_batch = not isinstance(error, CloudError)
        report.is_misuse = isinstance(error, NoCodesError)
        raise
    log.debug("result ready after %.2f s", time.monotonic() - start)
    if job.output is None or result is None:
        return facts
    if outputs.output_dir:
        _make_folder(job.output.parent)
    if isinstance(result, Pieces):
        facts = {"points": len(result.whole), "input_points": len(cloud)} | facts
        chunks = {name: [piece] for name, piece in result.by_name.items()}
        counts = {name: len(piece) for name, piece in result.by_name.items()}
        facts["outputs"] = _write_pieces(counts, chunks.__getitem__, job, outputs)
        _draw(result.whole, outputs)
    elif isinstance(result, PointCloud):
        facts = {"points": _written_count(result, job.format), "input_points": len(cloud)} | facts
        del cloud
        write_cloud(result, job.output, job.format, outputs)
    elif job.output == STANDARD:
        result.save(sys.stdout.buffer, "PNG")
    else:
        _save_picture(result, job.output)
    log.debug("written after %.2f s", time.monotonic() - start)
    return facts


def _written_count(cloud: PointCloud, format: str | None) -> int:
    if format not in ("las", "laz"):
        return len(cloud)
    from mccli.io.las.writer import storable_count

    return storable_count(cloud)


def open_source(inputs: Inputs, name: str) -> "Source":
    from mccli.io.sources import Source

    return Source(Path(name), name, format=inputs.input_format, columns=inputs.columns)


def _is_streamed(job: Job, inputs: Inputs) -> bool:
    """From a large LAS or LAZ file to another, or to no file."""
    if job.source == STANDARD or (job.output and job.format not in ("las", "laz")):
        return False
    is_large = os.path.isfile(job.source) and os.path.getsize(job.source) >= FEWEST_STREAMED_BYTES
    return is_large and open_source(inputs, job.name).is_chunked


def _process_chunks(operation: Chunked, job: Job, assignment: Assignment, report: Report) -> Facts:
    outputs, facts = assignment.outputs, Facts()
    source = open_source(assignment.inputs, job.name)
    try:
        results = iter(operation.in_chunks(source, job, facts))
        first = list(islice(results, 1))  # most of the work, after which a file is begun
    except MccliError as error:
        report.stops_batch = not isinstance(error, CloudError | FileError)
        report.is_misuse = isinstance(error, NoCodesError)
        raise
    if job.output is None:
        return facts
    if outputs.output_dir:
        _make_folder(job.output.parent)
    shown: list[PointCloud] = []
    step = -(-source.count // PREVIEW_ROWS) if outputs.preview else 0
    results = _sampled(chain(first, results), step, shown)
    del first
    if job.is_split:
        spooled = _spooled_pieces(results)
        facts["outputs"] = _write_pieces(spooled.counts, spooled.chunks, job, outputs)
        count = sum(spooled.counts.values())
    else:
        count = _write_chunks(results, job.output, job.format, outputs)
    if shown:
        from mccli.io.chunks import joined_chunks

        _draw(joined_chunks(shown), outputs)
    return {"points": count, "input_points": source.count} | facts


def _sampled(results: Iterable[Any], step: int, shown: list[PointCloud]) -> Iterator[Any]:
    """Keeps one row in `step` for a preview, so that each label has its true share."""
    for result in results:
        chunk = result.whole if isinstance(result, Pieces) else result
        if step:
            order = np.argsort(chunk["label"], kind="stable") if "label" in chunk else None
            rows = np.arange(0, len(chunk), step)
            shown.append(chunk.select(rows if order is None else np.sort(order[rows])))
        yield result


def _spooled_pieces(results: Iterable[Pieces]) -> "SpooledChunks":
    from mccli.io.spool import SpooledChunks
    from mccli.sampling.select import MOST_PIECES

    spooled = SpooledChunks()
    for pieces in results:
        for name, piece in pieces.by_name.items():
            spooled.add(piece, name)
        if len(spooled.counts) > MOST_PIECES:
            raise CloudError(f"its field has more values than the {MOST_PIECES:,} of --split-by")
    return spooled


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(folder, f"cannot make the folder: {describe(error)}") from error


def _write_pieces(
    counts: dict[str, int],
    chunks_of: Callable[[str], Iterable[PointCloud]],
    job: Job,
    outputs: Outputs,
) -> list[Facts]:
    files = {job.piece(name): name for name in counts}
    existing = [path for path in files if os.path.lexists(path) and not outputs.overwrite]
    if existing and not outputs.skip_existing:
        raise FileError(existing[0], "it exists; use --overwrite or --skip-existing")
    written = []
    for path, name in files.items():
        if path not in existing:
            _write_chunks(chunks_of(name), path, job.format, outputs)
        written.append({"output": str(path), "points": counts[name], "skipped": path in existing})
    return written


def _write_chunks(
    chunks: Iterable[PointCloud], output: Path, format: str | None, outputs: Outputs
) -> int:
    """Returns the number of rows. Only from LAS to LAS do they not all meet in memory."""
    chunks = iter(chunks)
    first, is_las = list(islice(chunks, 2)), format in ("las", "laz")
    if len(first) > 1:
        from mccli.io.chunks import joined_chunks, write_chunks

        if is_las:
            with write_chunks(sys.stdout.buffer if output == STANDARD else output, format) as file:
                for chunk in chain((first.pop(0) for _ in range(2)), chunks):
                    file.write(chunk)
            return file.count
        first = [joined_chunks([*first, *chunks])]
    write_cloud(first[0], output, format, replace(outputs, preview=None))
    return int(first[0].finite().sum()) if is_las else len(first[0])


def write_cloud(cloud: PointCloud, output: Path, format: str | None, outputs: Outputs) -> None:
    if output == STANDARD:
        _draw(cloud, outputs)  # first, since the pipe may close
        encoding = outputs.encoding or ("binary" if format == "ply" else None)
        io.write(cloud, sys.stdout.buffer, format=format, encoding=encoding)
        sys.stdout.buffer.flush()
    else:
        io.write(cloud, output, format=format, encoding=outputs.encoding)
        _draw(cloud, outputs)


def _draw(cloud: PointCloud, outputs: Outputs) -> None:
    if outputs.preview and (outputs.overwrite or not os.path.exists(outputs.preview)):
        from mccli import preview

        finite = cloud.finite()  # the operation has already told of the other rows
        if not finite.any():
            warn(f"there is nothing to draw, so {outputs.preview} is not written")
            return
        shown = cloud if finite.all() else cloud.with_metadata(layout=None).select(finite)
        color_by = "normal" if "orient" in cloud.metadata.choices else "auto"
        _save_picture(preview.draw(shown, color_by=color_by), outputs.preview)


def _save_picture(picture: Any, path: Path) -> None:
    from mccli import preview

    preview.save(picture, path)


def calling(function: str, **options: Any) -> Operation:
    """The operation that calls `mccli.<function>`, which is imported only where it runs."""
    return partial(_call, function, options)


def _call(function: str, options: dict[str, Any], cloud: PointCloud) -> tuple[PointCloud, Facts]:
    result: PointCloud = getattr(mccli, function)(cloud, **options)
    return result, dict(result.metadata.choices)
