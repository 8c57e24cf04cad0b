from typing import TYPE_CHECKING

import click

from mccli.cli import console, options
from mccli.cli.batch.plan import Inputs, Job
from mccli.cli.batch.runner import inspect
from mccli.cli.batch.work import Chunked, Facts
from mccli.cloud import PointCloud
from mccli.crs import CRS_NAME
from mccli.io.summary import summarize, summarize_chunks

if TYPE_CHECKING:
    from mccli.io.sources import Source


def _describe(cloud: PointCloud) -> tuple[None, Facts]:
    return None, summarize(cloud)


def _describe_chunks(source: "Source", job: Job, facts: Facts) -> tuple[()]:
    assert source.reader is not None
    facts |= summarize_chunks(source.reader)
    return ()


def _present(job: Job, facts: Facts) -> None:
    def joined(key: str, separator: str) -> str:
        values = facts[key] or ()
        return separator.join(f"{v:.10g}" if isinstance(v, float) else str(v) for v in values)

    not_finite = facts["points"] - facts["finite_points"]
    lines = {
        "format": facts["format"],
        "points": f"{facts['points']:,}" + (f" ({not_finite:,} not finite)" if not_finite else ""),
        "triangles": facts["faces"] and f"{facts['faces']:,}",
        "grid": joined("grid", " × "),
        **{key: joined(key, "  ") for key in ("min", "max", "viewpoint")},
        "crs": facts["crs"],
        "units": facts["units"],
        "heights": facts["height_units"] != facts["units"] and facts["height_units"],
        "fields": ", ".join(f"{name} ({kind})" for name, kind in facts["types"].items()),
        "labels": ", ".join(f"{number} {name}" for number, name in facts["labels"].items()),
        "also": ", ".join(name for name in facts["extras"] if name != CRS_NAME),
    }
    click.echo(console.printable(job.label))
    for key, text in lines.items():
        if text:
            click.echo(f"  {key:<10} {console.printable(text)}")


@click.command("info")
@options.inputs
@options.general
def command(inputs: Inputs) -> None:
    """Show a file's format, size, bounds, reference system and fields.

    \b
    mccli info scan.laz
    mccli info scans/ --json | jq .points
    """
    inspect(Chunked(_describe, _describe_chunks), inputs, _present)
