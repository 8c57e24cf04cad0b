from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mccli.cli import console, options
from mccli.geometry import UP_AXES
from mccli.sampling.protocols import PROTOCOLS


def _present(scores: dict[str, Any], title: str = "overall") -> None:
    overall = [(key, value) for key, value in scores.items() if isinstance(value, int | float)]
    console.table((title, ""), overall, is_data=True)
    click.echo()
    classes = scores["classes"]
    header = ("class", *next(iter(classes.values()), ()))
    console.table(header, [(name, *row.values()) for name, row in classes.items()], is_data=True)
    for name, group in scores.get("groups", {}).items():
        click.echo()
        _present(group, name)


def _share(name: str, help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An option that is given in percent, and passed on as a share."""
    return click.option(
        name,
        type=options.Amount(0, 100),
        default=0.0,
        metavar="PERCENT",
        callback=lambda context, option, percent: percent / 100,
        help=help,
    )


label_field = click.option(
    "--label-field",
    metavar="NAME",
    help="The field with the true labels.  [default: label, or a scene's classification if they "
    "disagree]",
)


@click.command("evaluate")
@click.argument("model")
@click.argument("data", type=options.PATH)
@click.option(
    "--split",
    type=click.Choice(["train", "val", "test", "all"]),
    help="[default: test, or all if the folder has no splits]",
)
@click.option(
    "--protocol",
    type=click.Choice(list(PROTOCOLS), case_sensitive=False),
    default="uniform",
    show_default=True,
    help="Thin each cloud first.",
)
@click.option(
    "--pose",
    type=click.Choice(["stored", "any", "rotated"]),
    default="stored",
    show_default=True,
    help="any: a random heading, scale and offset, with y or z up, undeclared. rotated: the same "
    "at any rotation.",
)
@click.option(
    "--up",
    type=click.Choice(list(UP_AXES)),
    help="The data's up axis, for --pose any.  [default: the training data's]",
)
@click.option(
    "--points",
    type=options.COUNT,
    metavar="N",
    help="Use at most N points of a cloud, and N of a mesh.",
)
@_share("--noise", "Add Gaussian noise of this share of the diagonal.")
@click.option(
    "--scale",
    type=options.Amount(1e-9, 1e9),
    metavar="FACTOR",
    help="Multiply the coordinates, in place of the random scale of --pose any.",
)
@click.option(
    "--unlabelled",
    is_flag=True,
    help="Need no labels: only count the warnings about unfamiliar clouds.",
)
@click.option("--no-color", "color", flag_value=False, default=True, help="Hide the colours.")
@click.option(
    "--no-orient",
    "orient",
    flag_value=False,
    default=True,
    help="Score normals without their signs, which is far quicker.",
)
@click.option(
    "--clouds", type=options.COUNT, metavar="N", help="Score only N, spread over the split."
)
@click.option(
    "--without",
    multiple=True,
    metavar="GROUP",
    help="Leave out this group, or the files whose names match a pattern such as 'vase_*'.",
)
@click.option(
    "--by-prefix", is_flag=True, help="Score a classifier apart for each first word of a file name."
)
@click.option(
    "--indoors", is_flag=True, help="Score the signs of normals, on rooms with labelled surfaces."
)
@click.option(
    "--no-returns", "returns", flag_value=False, default=True, help="Hide the return numbers."
)
@click.option(
    "--density",
    type=options.Amount(0),
    default=0.0,
    metavar="N",
    help="Thin a scene to N points a square metre.",
)
@_share("--strays", "Add false points: in an object's box, or above and below a scene.")
@click.option(
    "--support",
    type=click.Choice(["floor", "corner", "table"]),
    help="Stand an object on a patch of floor, in a corner, or on a table before a depth camera.",
)
@click.option("--half-rings", is_flag=True, help="Drop every second ring of a sweep.")
@_share("--crop", "Keep this share of a scene, around one of its points.")
@click.option(
    "--storeys", type=options.COUNT, default=1, metavar="N", help="Stack scenes, N to a building."
)
@click.option(
    "--stacking",
    type=click.Choice(["above", "offset", "mezzanine", "stairs"]),
    default="above",
    show_default=True,
    help="Of --storeys: whole floors; the same, shifted and with slabs of 0.15 to 1.2 m; half "
    "floors open below; or side by side up stairs.",
)
@_share("--mirrored", "Copy this share of a scene under its floor, as a shiny floor does.")
@click.option(
    "--glass",
    type=click.Choice(["floor", "wall", "window"]),
    default="floor",
    show_default=True,
    help="Of --mirrored: the points lie under the floor, behind a mirror, or in a street outside.",
)
@_share("--slope", "Put a scene on a site of this gradient.")
@click.option(
    "--no-rivals", "rivals", flag_value=False, default=True, help="Skip the cloth filter."
)
@label_field
@options.sampling()
@options.seed
@options.as_json
@options.device
@options.general
def command(
    model: str,
    data: Path,
    split: str | None,
    up: str | None,
    as_json: bool,
    device: str,
    **settings: Any,
) -> None:
    """Score a model on labelled data, overall and by class.

    MODEL is a file from `mccli train`, or a bundled network's name. DATA is a folder or one file.
    Labels are matched by name, and a survey's classes by their ASPRS codes; a label that the model
    lacks is scored as missed. A part network is scored with the category given and with it
    inferred. MODEL auto counts how often `segment` chooses each network, and needs no labels.

    \b
    mccli evaluate parts shapenetpart/
    mccli evaluate aerial classified.laz
    mccli evaluate aerial aerial/ --density 1 --no-returns
    mccli evaluate my-model.safetensors my-data/ --split val --protocol lambert --pose any
    """
    from mccli.evaluation.evaluate import evaluate

    scores = evaluate(model, data, split=split, device=device, up=up, **settings)
    if as_json:
        console.print_json(scores)
    else:
        console.say(
            ", ".join(f"{key} {scores[key]}" for key in ("model", "split", "protocol", "pose"))
        )
        _present(scores)
