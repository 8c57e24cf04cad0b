"""The options that commands share, declared once."""

import functools
import logging
import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

import click

from mccli import ext
from mccli.cli import console, signals
from mccli.cli.batch.plan import Inputs, Outputs
from mccli.geometry import UP_AXES
from mccli.io.formats import ENCODINGS, FORMATS, WRITABLE
from mccli.sampling.protocols import SAMPLINGS
from mccli.units import UNITS, metres_in

Function: TypeAlias = Callable[..., Any]
Decorator: TypeAlias = Callable[[Function], Function]

PATH = click.Path(path_type=Path, allow_dash=True, readable=False)
COUNT = click.IntRange(1, 2**31 - 1)


class Vector(click.ParamType):  # type: ignore[type-arg]
    name = "X,Y,Z"

    def __init__(self, *, is_direction: bool) -> None:
        self.is_direction = is_direction

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            x, y, z = map(float, value.split(",") if isinstance(value, str) else value)
        except ValueError:
            self.fail(f"{value!r} is not three numbers, such as 0,0,1", param, ctx)
        if not all(map(math.isfinite, (x, y, z))) or (self.is_direction and not (x or y or z)):
            self.fail(
                f"{value!r} is not a finite {'direction' if self.is_direction else 'place'}",
                param,
                ctx,
            )
        return x, y, z


class Amount(click.FloatRange):
    """A range that also refuses NaN, which compares as inside any."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not finite", param, ctx)


class Units(click.Choice):  # type: ignore[type-arg]
    """A unit's name, or the metres in one."""

    def __init__(self) -> None:
        super().__init__(["auto", *UNITS])

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return value if value in self.choices else metres_in(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class UpAxis(click.Choice):  # type: ignore[type-arg]
    """An axis by name, or a direction, which is passed on as its text."""

    def __init__(self) -> None:
        super().__init__(["auto", *UP_AXES], case_sensitive=False)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if "," not in value:
            return super().convert(value, param, ctx)
        Vector(is_direction=True).convert(value, param, ctx)
        return value


def _all_of(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(
        lambda f, decorate: decorate(f), reversed(decorators), function
    )


def _gathered(name: str, kind: type) -> Decorator:
    """Hand the command one `kind`, in place of the options that are its fields."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def command(**options: Any) -> Any:
            own = {f.name: options.pop(f.name) for f in fields(kind) if f.name in options}
            return function(**options, **{name: kind(**own)})

        return command

    return decorate


def _in_session(function: Function) -> Function:
    @functools.wraps(function)
    def command(*, quiet: bool, verbose: bool, threads: int | None, **options: Any) -> Any:
        level = logging.DEBUG if verbose else logging.ERROR if quiet else logging.INFO
        click.get_current_context().find_root().with_resource(console.session(level))
        signals.work_begins()
        if threads:
            ext.set_threads(threads)
        return function(**options)

    return command


general = _all_of(
    click.option(
        "--threads",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Threads in all.  [default: every core that it may use]",
    ),
    click.option("-q", "--quiet", is_flag=True, help="Show errors only."),
    click.option("-v", "--verbose", is_flag=True, help="Show timings and other details."),
    _in_session,
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    show_default=True,
    help="The same seed gives the same result.",
)
device = click.option(
    "--device",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    show_default=True,
    help="Where networks run.",
)
up = click.option(
    "--up",
    type=UpAxis(),
    metavar=f"auto|{'|'.join(UP_AXES)}|X,Y,Z",
    default="auto",
    show_default=True,
    help="The axis or direction that points up.",
)
strict = click.option(
    "--strict", is_flag=True, help="Fail on a cloud that looks unlike the training data."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, one object a line.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing files.")

inputs = _all_of(
    click.argument(
        "paths", metavar="[INPUT]...", nargs=-1, type=click.Path(allow_dash=True, readable=False)
    ),
    click.option(
        "--files-from", type=PATH, metavar="FILE", help="Take inputs from a list, one a line."
    ),
    click.option(
        "--input-format",
        type=click.Choice(list(FORMATS), case_sensitive=False),
        metavar="FORMAT",
        help="Read as this format, whatever the content and name.",
    ),
    click.option(
        "--columns",
        metavar="NAMES",
        help="The columns of a text file, as in x,y,z,_,intensity. _ skips one.",
    ),
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1, 1024),
        default=1,
        metavar="N",
        help="Work on N files at once, in local processes.",
    ),
    click.option(
        "--cluster", metavar="ADDRESS", help="Work on a Dask cluster that shares this file system."
    ),
    as_json,
    _gathered("inputs", Inputs),
)

destination = _all_of(
    click.option(
        "-o",
        "--output",
        type=PATH,
        metavar="FILE",
        help="Name the one result; - is standard output.",
    ),
    click.option(
        "--output-dir", type=PATH, metavar="DIR", help="Put results here, under the inputs' names."
    ),
    overwrite,
    click.option(
        "--skip-existing", is_flag=True, help="Leave finished files alone, to resume a batch."
    ),
)
picture_outputs = _all_of(destination, _gathered("outputs", Outputs))
outputs = _all_of(
    destination,
    click.option(
        "--format",
        type=click.Choice(WRITABLE, case_sensitive=False),
        metavar="FORMAT",
        help=f"Write this, whatever the extension: {', '.join(WRITABLE)}.",
    ),
    click.option(
        "--encoding", type=click.Choice(ENCODINGS), help="For PLY and PCD.  [default: the input's]"
    ),
    click.option("--preview", type=PATH, metavar="FILE.png", help="Draw the result too."),
    _gathered("outputs", Outputs),
)


def check_device(name: str) -> None:
    """For the commands that run no network, and so would not notice a missing GPU."""
    if name == "cuda":
        from mccli.model.device import choose_device

        choose_device(name)


def sampling(default: str | None = "random") -> Decorator:
    return click.option(
        "--sampling",
        type=click.Choice(list(SAMPLINGS)),
        default=default,
        help="authors: the protocols as in the code of the paper's authors, with evenly spaced "
        "points.  [default: random]",
    )
