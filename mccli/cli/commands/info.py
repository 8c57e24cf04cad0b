import click

from mccli.cli import console, options
from mccli.cli.batch.plan import Inputs, Job
from mccli.cli.batch.runner import inspect
from mccli.cli.batch.work import Facts
from mccli.cloud import Column, PointCloud
from mccli.crs import CRS_NAME
from mccli.geometry import bounds
from mccli.metric import MetricFrame
from mccli.units import unit_name


def _type_of(values: Column) -> str:
    name = {"T": "text", "U": "text", "O": "list"}.get(values.dtype.kind, values.dtype.name)
    return name if values.ndim == 1 else f"{name}[{values.shape[1]}]"


def _describe(cloud: PointCloud) -> tuple[None, Facts]:
    finite, about = cloud.finite(), cloud.metadata
    points = cloud.xyz if finite.all() else cloud.xyz[finite]
    low, high = (corner.tolist() for corner in bounds(points)) if len(points) else (None, None)
    types = dict.fromkeys("xyz", about.coordinate_type)
    types |= {name: _type_of(values) for name, values in cloud.fields.items()}
    axes = MetricFrame.of(cloud).axes
    return None, {
        "format": about.format,
        "points": len(cloud),
        "finite_points": len(points),
        "faces": 0 if cloud.faces is None else len(cloud.faces),
        "min": low,
        "max": high,
        "fields": list(types),
        "types": types,
        "crs": axes.name if axes else about.crs and "not understood",
        "units": axes and str(axes.units),
        "height_units": axes and str(unit_name(axes.height)),
        "labels": dict(about.label_names),
        "viewpoint": about.viewpoint,
        "grid": about.grid,
        "extras": about.layout.extras() if about.layout else [],
    }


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
    inspect(_describe, inputs, _present)
