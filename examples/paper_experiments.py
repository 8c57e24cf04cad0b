"""Test the paper's claim: run the experiments that a results file lacks, and print its tables."""

from fnmatch import fnmatchcase
from pathlib import Path

import click

from mccli.bench.claim import plan, report, running
from mccli.errors import MccliError
from mccli.memory import keep_freed_memory

PATH = click.Path(path_type=Path)


@click.command(help=__doc__)
@click.argument("results", type=PATH)
@click.option("--data", type=PATH, help="The folder of the data sets. Without it nothing is run.")
@click.option("--only", default="*", metavar="PATTERN", help="Of runs' names, such as 'parts_*'.")
@click.option("--checkpoints", type=PATH, default="runs/paper", show_default=True)
@click.option("--plot", type=PATH, metavar="FILE.png", help="Draw the score against density.")
def main(results: Path, data: Path | None, only: str, checkpoints: Path, plot: Path | None) -> None:
    keep_freed_memory()
    runs = [run for run in plan.runs() if fnmatchcase(run.name, only)]
    try:
        for result in running.run_missing(runs, data, results, checkpoints) if data else ():
            click.echo(f"finished {running.run_of(result).name}", err=True)
    except MccliError as error:
        raise click.ClickException(str(error)) from error
    click.echo(report.tables(running.read_results(results)))
    if plot:
        report.plot_by_density(running.read_results(results), plot)


if __name__ == "__main__":
    main()
