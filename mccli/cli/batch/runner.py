"""Runs a batch and reports on it."""

import logging
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import click

from mccli.cli import console
from mccli.cli.batch.plan import STANDARD, Inputs, Job, Outputs, Product, find_sources, plan
from mccli.cli.batch.work import AnyOperation, Assignment, Facts, Report, settled_already
from mccli.cli.batch.workers import reports_for
from mccli.errors import plural
from mccli.io.atomic import remove_partial_files
from mccli.progress import log, track

Presenter = Callable[[Job, Facts], None]
# Given all the jobs, returns each one's `context` by its name. It is called once, before any work.
Coordinator = Callable[[list[Job]], Mapping[str, Any]]


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_shown, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def summary(job: Job, facts: Facts) -> None:
    """One line: where the result went, its size, and what was chosen."""
    parts = []
    for piece in facts.get("outputs", ()):
        done = "skipped, as it exists" if piece["skipped"] else plural(piece["points"], "point")
        console.say(f"{job.label} -> {piece['output']}: {done}")
    if job.is_split:
        return
    if "points" in facts:
        kept, total = facts["points"], facts["input_points"]
        parts.append(f"{kept:,} points" if kept >= total else f"{kept:,} of {total:,} points")
    chosen = {
        k: v for k, v in facts.items() if k not in ("points", "input_points", "labels", "familiar")
    }
    parts += [f"{key} {_shown(value)}" for key, value in chosen.items() if value is not None]
    target = "<stdout>" if job.output == STANDARD else job.output
    console.say(f"{job.label} -> {target}" + (f": {', '.join(parts)}" if parts else ""))


def transform(
    operation: AnyOperation,
    product: Product,
    inputs: Inputs,
    outputs: Outputs,
    present: Presenter = summary,
    coordinate: Coordinator | None = None,
) -> None:
    """Turn each input into a file."""
    paths = inputs.paths
    if (
        len(paths) == 2
        and not (outputs.output or outputs.output_dir or os.path.lexists(paths[1]))
        and paths[1] != "-"
    ):
        hint = f"{paths[1]} does not exist; -o names the output, as in {paths[0]} -o {paths[1]}"
        if not (product.tag or product.is_picture or outputs.format):
            raise click.UsageError(hint)
        console.say(hint)
    _run(operation, plan(inputs, outputs, product), inputs, outputs, present, coordinate)


def inspect(operation: AnyOperation, inputs: Inputs, present: Presenter) -> None:
    """Only report on each input."""
    _run(operation, find_sources(inputs), inputs, Outputs(), present)


def _run(
    operation: AnyOperation,
    jobs: list[Job],
    inputs: Inputs,
    outputs: Outputs,
    present: Presenter,
    coordinate: Coordinator | None = None,
) -> None:
    if not jobs:
        console.say("there is nothing to do: no input is left", logging.WARNING)
    written = [*filter(None, [outputs.preview, *(job.output_prefix for job in jobs)])]
    remove_partial_files(written)  # of a run that was killed
    settled = [settled_already(job, outputs) for job in jobs]
    pending = [job for job, report in zip(jobs, settled, strict=True) if report is None]
    if coordinate and pending:
        contexts = coordinate([job for job in jobs if not job.error])
        pending = [replace(job, context=contexts.get(job.name)) for job in pending]
    assignment = Assignment(operation, replace(inputs, paths=()), outputs, log.getEffectiveLevel())
    failures, code = 0, 1
    with ExitStack() as stack:
        stack.callback(remove_partial_files, written)  # of workers that die or are stopped
        reports = stack.enter_context(closing(reports_for(pending, assignment)))
        for job, known in zip(track(jobs, "Files"), settled, strict=True):
            report = known or next(reports)
            try:
                _tell(job, report, inputs.as_json, present)
            except BrokenPipeError:
                if job.output in (None, STANDARD):
                    raise
                console.discard(sys.stdout)  # nobody reads the reports, but the files are wanted
            failures += report.error is not None
            code = 2 if report.is_misuse else code
            if report.stops_batch:
                raise click.exceptions.Exit(1)
    if failures and len(jobs) > 1:
        console.say(f"{failures:,} of {len(jobs):,} files failed")
    if failures:
        raise click.exceptions.Exit(code)


def _tell(job: Job, report: Report, as_json: bool, present: Presenter) -> None:
    for message, level in dict.fromkeys(report.messages):  # each chunk may say the same
        console.say(f"{job.label}: {message}", level)
    if report.error:
        console.error(report.error)
    if as_json:
        output = (
            {"output": str(job.output)} if job.output and not (report.error or job.is_split) else {}
        )
        facts = (
            {"error": report.error}
            if report.error
            else {"skipped": True}
            if report.skipped
            else report.facts
        )
        console.print_json({"file": job.name} | output | facts)
    elif report.skipped:
        console.say(f"{job.label}: skipped, as {job.output} exists")
    elif not report.error:
        present(job, report.facts)
