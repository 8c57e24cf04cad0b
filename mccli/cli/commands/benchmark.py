from pathlib import Path
from typing import Any

import click

from mccli.bench import DEFAULT_SUITES, SUITES, run_suite
from mccli.bench.results import Settings
from mccli.cli import console, options
from mccli.errors import FileError

WITHOUT_INPUT = ("scale",)
WITH_FOLDER = ("robustness", "rasters", "scenes")


def _runs(words: tuple[str, ...]) -> list[tuple[str, Path | None]]:
    """Each suite with each input that suits it: data folders for some, files for the others."""
    paths = [Path(word) for word in words if word not in SUITES]
    for path in paths:
        if not path.exists():
            raise click.UsageError(f"{path} is neither a file nor a suite: {', '.join(SUITES)}")
    named = [word for word in words if word in SUITES]
    runs: list[tuple[str, Path | None]] = []
    for suite in named or DEFAULT_SUITES:
        own = [
            path
            for path in paths
            if path.is_dir() == (suite in WITH_FOLDER) and suite not in WITHOUT_INPUT
        ]
        if paths and named and not own:
            takes = "a data folder" if suite in WITH_FOLDER else "files"
            takes = "no input" if suite in WITHOUT_INPUT else takes
            raise click.UsageError(f"the suite {suite} takes {takes}")
        runs += [(suite, path) for path in own] if paths else [(suite, None)]
    return runs


@click.command("benchmark")
@click.argument(
    "words",
    metavar="[SUITE]... [INPUT]...",
    nargs=-1,
    shell_complete=lambda ctx, param, start: [s for s in SUITES if s.startswith(start)],
)
@click.option(
    "--points",
    type=click.IntRange(200, 2**31 - 1),
    metavar="N",
    help="The size of the cloud.  [default: 1,000,000; for scale 5 and scenes 10 million]",
)
@click.option(
    "--repeats",
    type=click.IntRange(1),
    default=5,
    metavar="N",
    show_default=True,
    help="Timings to take the best of, or seeds to average.",
)
@click.option(
    "--model",
    default="parts",
    metavar="NAME|FILE",
    show_default=True,
    help="For robustness; for rasters, aerial is the default.",
)
@click.option(
    "--baseline", metavar="PROGRAM", help="For scenes: another version of mccli, to time as well."
)
@click.option(
    "--plot", type=options.PATH, metavar="FILE", help="Draw the results, as PNG, SVG or PDF."
)
@options.overwrite
@options.sampling()
@options.seed
@options.as_json
@options.device
@options.general
def command(
    words: tuple[str, ...], plot: Path | None, overwrite: bool, as_json: bool, **settings: Any
) -> None:
    """Measure mccli, and its rivals where they are installed, on this machine.

    \b
    sampling    Poisson disk against farthest point, and the five protocols
    kernels     neighbours, density and convolution, with peak memory
    networks    time for one shape and training rate
    robustness  a network's score under the five protocols
    files       reading, and whole commands from file to file
    scenes      surveys beside the cloth filter, sweeps and a building
    rasters     speed beside PDAL; with a data folder, the terrain's error
    scale       survey-sized and badly uneven scans

    With no suite it runs the first four, and with no input it generates its own clouds.

    \b
    mccli benchmark sampling --plot sampling.png
    mccli benchmark kernels scan.ply --json
    mccli benchmark scenes data/aerial --points 2000000
    mccli benchmark robustness my-data/ --model my-parts.safetensors
    """
    from mccli.bench.measure import hardware

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.UsageError("--plot takes a name that ends in .png, .svg or .pdf")
    if plot and plot.exists() and not overwrite:
        raise FileError(plot, "it exists; use --overwrite")
    options.check_device(settings["device"])
    runs, machine, everything = _runs(words), hardware(), []
    title = "{processor}, {threads} threads, {instruction_set}; mccli {mccli}".format(**machine)
    if not as_json:
        click.echo(title)
    for suite, source in runs:
        sections = []
        for section in run_suite(suite, Settings(source, **settings)):
            sections.append(section)
            if not as_json:
                click.echo(f"\n{suite}: {section.title}")
                rows = [[row.get(key) for key in section.columns] for row in section.rows]
                console.table(section.columns, rows, is_data=True)
        if as_json:
            tables = [{"title": section.title, "rows": section.rows} for section in sections]
            console.print_json(
                {
                    "suite": suite,
                    "file": source and str(source),
                    "hardware": machine,
                    "sections": tables,
                }
            )
        everything += sections
    if plot:
        from mccli.bench.plot import plot as draw

        draw(everything, title, plot)
