"""Runs a command that makes one file of all its inputs."""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click

from mccli.cli import console
from mccli.cli.batch.plan import STANDARD, Inputs, Job, Outputs, find_sources
from mccli.cli.batch.runner import summary
from mccli.cli.batch.work import Facts, settled_already
from mccli.errors import MccliError, plural
from mccli.io.atomic import remove_partial_files
from mccli.io.sources import Source


def single_process(command: click.Command) -> click.Command:
    """Without the shared options that spread the inputs over workers."""
    command.params = [own for own in command.params if own.name not in ("jobs", "cluster")]
    return command


def combine(
    work: Callable[[list[Source], Job], Facts],
    place: Callable[[Job], Job],
    inputs: Inputs,
    outputs: Outputs,
) -> None:
    """`place` gives the first input's job its output, and `work` writes that.

    A result that lacked an input would pass for whole, so one bad input fails it all.
    """
    jobs = _without_output(find_sources(inputs), outputs.output)
    if len(jobs) > 1 and not outputs.output:
        raise click.UsageError("several inputs make one result: name it with -o FILE")
    if error := next((job.error for job in jobs if job.error), None):
        raise MccliError(error)
    result = place(jobs[0])
    assert result.output is not None
    options = {"format": inputs.input_format, "columns": inputs.columns}
    sources = [
        Source(sys.stdin.buffer if job.source == STANDARD else job.source, job.label, **options)
        for job in jobs
    ]
    settled = settled_already(result, outputs)
    try:
        if settled and settled.error:
            raise MccliError(settled.error)
        if outputs.output_dir:
            result.output.parent.mkdir(parents=True, exist_ok=True)
        remove_partial_files(filter(None, [result.output, outputs.preview]))
        facts = {"skipped": True} if settled else work(sources, result)
    except MccliError as failure:
        for job in jobs if inputs.as_json else ():
            console.print_json({"file": job.name, "error": str(failure)})
        raise

    if inputs.as_json:
        for job, source in zip(jobs, sources, strict=True):
            own = {} if settled else {"input_points": source.count}
            console.print_json({"file": job.name, "output": str(result.output)} | own | facts)
    elif settled:
        console.say(f"skipped, as {result.output} exists")
    else:
        whole = replace(result, name=plural(len(jobs), "file"), source=Path())
        total = {"input_points": sum(source.count for source in sources)}
        summary(whole if jobs[1:] else result, facts | total)


def _without_output(jobs: list[Job], output: Path | None) -> list[Job]:
    """On a second run, a folder may also turn up the result of the first."""
    target = output != STANDARD and output and os.path.realpath(output)
    own = [job for job in jobs if os.path.realpath(job.source) == target]
    if len(own) == len(jobs) or any(job.folder is None for job in own):
        raise click.UsageError(f"{output} is also an input" if own else "there is no input")
    return [job for job in jobs if job not in own]


def wants_preview(outputs: Outputs) -> Path | None:
    """Where to draw, unless `--skip-existing` leaves a picture alone."""
    path = outputs.preview
    return path if path and (outputs.overwrite or not os.path.exists(path)) else None
