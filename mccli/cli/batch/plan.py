"""Decides, before any work starts, what each input will write."""

import os
import re
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click

from mccli.errors import CloudError, FileError, plural
from mccli.io import formats
from mccli.io.atomic import describe, is_stream
from mccli.io.files import output_format
from mccli.io.folders import clouds_under
from mccli.progress import log

STANDARD = Path("-")


@dataclass(frozen=True)
class Inputs:
    paths: tuple[str, ...] = ()
    files_from: Path | None = None
    input_format: str | None = None
    columns: str | None = None
    jobs: int = 1
    cluster: str | None = None
    as_json: bool = False


@dataclass(frozen=True)
class Outputs:
    output: Path | None = None
    output_dir: Path | None = None
    overwrite: bool = False
    skip_existing: bool = False
    format: str | None = None
    encoding: str | None = None
    preview: Path | None = None


@dataclass(frozen=True)
class Product:
    """What a command makes of each input."""

    tag: str  # as in scan.<tag>.ply
    adds: tuple[str, ...] = ()  # the fields that the format must hold
    is_picture: bool = False
    is_split: bool = False  # into files whose names add a value to the output's


@dataclass(frozen=True)
class Job:
    name: str  # the input, as the user wrote it
    source: Path
    relative: Path  # its place under --output-dir
    folder: Path | None = None  # the input in which it was found
    error: str | None = None  # why it cannot run, if that is known from the start
    output: Path | None = None
    format: str | None = None
    is_split: bool = False
    context: Any = field(default=None, compare=False)  # what it must know of the other inputs

    def piece(self, value: str) -> Path:
        """The output's name with the value before its extension."""
        assert self.output is not None
        stem, extension, gzip = formats.split_name(self.output)
        return self.output.with_name(f"{stem}.{value}{extension}{gzip}")

    @property
    def output_prefix(self) -> Path | None:
        """How the name of each file that it writes begins."""
        if self.output and self.is_split:
            return self.output.with_name(f"{formats.split_name(self.output)[0]}.")
        return self.output

    @property
    def label(self) -> str:
        return "<stdin>" if self.source == STANDARD else self.name


def _listed(path: Path) -> list[str]:
    try:
        data = sys.stdin.buffer.read() if path == STANDARD else path.read_bytes()
    except OSError as error:
        raise FileError(path, describe(error)) from error
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):  # as PowerShell redirects
        data = data.decode("utf-16", "replace").encode()
    lines = data.split(b"\0") if b"\0" in data else data.removeprefix(b"\xef\xbb\xbf").splitlines()
    return [os.fsdecode(line) for line in lines if line.strip()]


def find_sources(inputs: Inputs) -> list[Job]:
    names = list(inputs.paths)
    if inputs.files_from:
        names += _listed(inputs.files_from)
    elif not names and sys.stdin.isatty():
        raise click.UsageError("name an input file, or pipe one in")
    elif not names:
        names = ["-"]
    if names.count("-") + (inputs.files_from == STANDARD) > 1:
        raise click.UsageError("standard input can be read only once")
    if inputs.cluster and (inputs.jobs > 1 or "-" in names):
        raise click.UsageError("--cluster takes files, and the cluster's workers replace --jobs")
    jobs = []
    for name in names:
        path = Path(name)
        if name == "-" or not os.path.isdir(name):
            source = path.absolute() if path == STANDARD and name != "-" else path
            jobs.append(Job(name, source, Path(path.name or "_")))
        else:
            jobs += _jobs_under(path)
    return jobs


def _jobs_under(folder: Path) -> list[Job]:
    """One for each cloud, and one that fails for each folder that cannot be read."""
    errors: list[FileError] = []
    files = clouds_under(folder, errors.append)
    if not (files or errors):
        errors.append(FileError(folder, "the folder holds no file in a format that mccli reads"))
    jobs = [Job(str(file), file, file.relative_to(folder), folder) for file in files]
    jobs += [Job(error.path, Path(error.path), Path(), error=str(error)) for error in errors]
    return sorted(jobs, key=lambda job: job.source)


def _default_name(job: Job, product: Product, outputs: Outputs, tag: str) -> str:
    stem, extension, gzip = formats.split_name(job.relative)
    own = formats.by_extension(job.relative)
    stem += "" if own else extension
    if product.is_picture:
        return f"{stem}{tag}.png"
    can_hold = own and own.writable and len(own.fields_held(product.adds)) == len(product.adds)
    wanted = outputs.format or (own.name if own and can_hold and product.tag else "ply")
    if outputs.output_dir and own and own.writable and not (outputs.format or product.tag):
        wanted = own.name
    return (
        f"{stem}{tag}{extension}{gzip}" if own and wanted == own.name else f"{stem}{tag}.{wanted}"
    )


def _with_output(job: Job, product: Product, outputs: Outputs) -> Job:
    if outputs.output:
        output = outputs.output
    elif outputs.output_dir:
        named = replace(job, relative=Path("stdin")) if job.source == STANDARD else job
        output = outputs.output_dir / job.relative.with_name(
            _default_name(named, product, outputs, "")
        )
    elif job.source == STANDARD or is_stream(job.source):
        output = STANDARD
    else:
        output = job.source.with_name(
            _default_name(job, product, outputs, product.tag and f".{product.tag}")
        )
    if product.is_picture:
        if output != STANDARD and output.suffix.lower() != ".png":
            raise click.UsageError(f"{output}: a picture's name ends in .png")
        return replace(job, output=output, format="png")
    is_piped = output == STANDARD or is_stream(output)
    try:
        entry = output_format(None if is_piped and not output.suffix else output, outputs.format)
    except CloudError as error:
        raise click.UsageError(f"{output}: {error}") from error
    if outputs.encoding not in (None, *entry.encodings):
        raise click.UsageError(f"{entry.name.upper()} has no {outputs.encoding} encoding")
    if product.is_split and is_piped:
        raise click.UsageError("--split-by writes several files; use -o FILE or --output-dir")
    return replace(job, output=output, format=entry.name, is_split=product.is_split)


def _check_options(jobs: list[Job], inputs: Inputs, outputs: Outputs) -> None:
    conflicts = {
        "-o and --output-dir cannot be combined": outputs.output and outputs.output_dir,
        "--overwrite and --skip-existing cannot be combined": outputs.overwrite
        and outputs.skip_existing,
        "-o names one result; for several inputs use --output-dir": outputs.output
        and len(jobs) > 1,
        "--preview names one picture; for several inputs use `mccli preview`": outputs.preview
        and len(jobs) > 1,
        "--preview takes a name that ends in .png": outputs.preview
        and outputs.preview.suffix.lower() != ".png",
        "-o names a folder; use --output-dir": outputs.output and os.path.isdir(outputs.output),
        "--cluster cannot write to standard output": inputs.cluster and outputs.output == STANDARD,
    }
    for message, holds in conflicts.items():
        if holds:
            raise click.UsageError(message)


def plan(inputs: Inputs, outputs: Outputs, product: Product) -> list[Job]:
    jobs = find_sources(inputs)
    _check_options(jobs, inputs, outputs)
    jobs = [job if job.error else _with_output(job, product, outputs) for job in jobs]
    jobs = _without_earlier_results(jobs, product, outputs)
    writing = [job for job in jobs if job.output]
    _refuse_collisions(writing)
    for job in writing:
        if job.output == STANDARD and inputs.as_json:
            raise click.UsageError(
                "--json and the result cannot share standard output; use -o FILE"
            )
        is_text = (
            job.format != "png"
            and (outputs.encoding or formats.named(job.format or "").encodings[0]) == "ascii"
        )
        if job.output == STANDARD and sys.stdout.isatty() and not is_text:
            raise click.UsageError(
                "binary data is not written to a terminal; use -o FILE or a pipe"
            )
    return jobs


def _without_earlier_results(jobs: list[Job], product: Product, outputs: Outputs) -> list[Job]:
    """On a second run, a folder or a wildcard also turns up the results of the first."""
    targets = {_real(job.output) for job in jobs if job.output and job.output != STANDARD}
    results = outputs.output_dir and _real(outputs.output_dir)

    def is_earlier_result(job: Job) -> bool:
        real = _real(job.source)
        if job.output is None or _real(job.output) == real:
            return False
        if results:  # only a folder of results within an input folder is met by accident
            is_nested = job.folder and not _real(job.folder).is_relative_to(results)
            return bool(is_nested) and real.is_relative_to(results)
        if product.is_split:
            whole = re.sub(rf"(\.{product.tag})\..+?(\.\w+(?:\.gz)?)$", r"\1\2", real.name)
            real = real.with_name(whole)
        return bool(product.tag) and real in targets

    earlier = {job: None for job in jobs if is_earlier_result(job)}
    if earlier:
        count, first = plural(len(earlier), "result"), next(iter(earlier)).name
        log.info("passed over %s of an earlier run, such as %s", count, first)
    return [job for job in jobs if job not in earlier]


def _real(path: Path) -> Path:
    """Unlike `Path.resolve`, this raises nothing on a loop of links."""
    return Path(os.path.realpath(path))


def _refuse_collisions(jobs: list[Job]) -> None:
    sources = {os.path.realpath(job.source): job for job in jobs if job.source != STANDARD}
    writers: dict[str, Job] = {}
    for job in jobs:
        target = os.path.realpath(job.output or "")
        if target in writers:
            raise click.UsageError(
                f"{writers[target].name} and {job.name} would both write {job.output}"
            )
        if sources.get(target, job) is not job:
            raise click.UsageError(f"{job.name} would write {job.output}, which is also an input")
        writers[target] = job
