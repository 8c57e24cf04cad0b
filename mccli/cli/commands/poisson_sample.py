import click

from mccli.cli import options
from mccli.cli.batch.plan import Inputs, Outputs, Product
from mccli.cli.batch.runner import transform
from mccli.cli.batch.work import calling
from mccli.sampling.poisson import DEFAULT_RADIUS, MOST_LEVELS, parse_radius


@click.command("poisson-sample")
@click.option(
    "-r",
    "--radius",
    multiple=True,
    metavar="R",
    help="In the file's units, or as a percentage of its diagonal. "
    f"Repeat it for a nested hierarchy.  [default: {DEFAULT_RADIUS}]",
)
@click.option("--count", type=options.COUNT, metavar="N", help="Keep exactly N points instead.")
@click.option(
    "--mark", is_flag=True, help="Keep all rows and add `level`, the deepest that each reaches."
)
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(
    radius: tuple[str, ...],
    count: int | None,
    mark: bool,
    seed: int,
    inputs: Inputs,
    outputs: Outputs,
    device: str,
) -> None:
    """Keep an evenly spaced subset of the points.

    No two kept points are closer than the radius, and every other point is closer than that to a
    kept one.

    \b
    mccli poisson-sample tile.laz --radius 0.25
    mccli poisson-sample scan.ply --count 10000 -o small.ply
    mccli poisson-sample scan.ply -r 1% -r 2% -r 4% --preview levels.png
    """
    if radius and count:
        raise click.UsageError("give --radius or --count, not both")
    if len(radius) > MOST_LEVELS:
        raise click.UsageError(f"a hierarchy has at most {MOST_LEVELS} levels")
    for text in radius:
        try:
            parse_radius(text)
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--radius") from error
    options.check_device(device)
    operation = calling("poisson_sample", radius=radius, count=count, mark=mark, seed=seed)
    transform(
        operation,
        Product("poisson", ("level",) if mark or len(radius) > 1 else ()),
        inputs,
        outputs,
    )
