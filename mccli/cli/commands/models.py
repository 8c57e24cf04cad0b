import os
import textwrap
from typing import Any

import click

import mccli
from mccli import bundled
from mccli.cli import console, options


def _file_facts(path: str) -> dict[str, Any]:
    """What a user's model file says of itself. It has no card."""
    about = mccli.load_model(path, "cpu").description
    labels = {"labels": about.labels or about.categories, "categories": about.categories}
    return {
        "name": path,
        "task": about.task,
        "file": path,
        "bytes": os.path.getsize(path),
        "summary": f"trained with `mccli train {about.task}`",
        "network": about.network,
        "unused": [about.labels[number] for number in about.unused],
        "codes": about.scene.get("codes", {}),
        "spacing": about.scene.get("spacing"),
        "settings": about.recipe,
        "scores": [],
    } | labels


def _facts(name: str) -> dict[str, Any]:
    if name not in bundled.NAMES:
        return _file_facts(name)
    path, about = bundled.model_path(name), bundled.description(name)
    files = {
        "file": str(path),
        "recipe": str(bundled.recipe_path(name)),
        "refining_recipe": None,  # a recipe now has all its stages; scripts may still ask
        "recipes": [str(recipe) for recipe in bundled.recipe_paths(name)],
        "bytes": path.stat().st_size,
    }
    labels = {"labels": about["labels"] or about["categories"], "categories": about["categories"]}
    return {"name": name, "task": about["task"]} | files | labels | bundled.card(name)


def _present(facts: dict[str, Any]) -> None:
    click.echo(f"{facts['name']}: {facts['summary']} ({facts['bytes'] / 1e6:.1f} MB)")
    unused = set(facts.get("unused", ()))
    paragraphs = {"labels": ", ".join(name for name in facts["labels"] if name not in unused)}
    codes = facts.get("codes", {}).items()
    paragraphs["codes"] = ", ".join(f"{name} {n}" for name, n in codes if name not in unused)
    paragraphs["spacing"] = f"{facts['spacing']:g} m" if facts.get("spacing") else ""
    for key in ("network", "data", "credit", "terms", "limits", "recipe"):
        paragraphs[key] = facts.get(key, "")
    for key, text in paragraphs.items():
        if text:
            lines = textwrap.wrap(
                console.printable(" ".join(text.split())),
                90,
                break_long_words=False,
                break_on_hyphens=False,
            )
            click.echo(f"  {key:<8}" + ("\n" + " " * 10).join(lines))
    rows = [(score["measure"], score["value"], score["command"]) for score in facts["scores"]]
    if rows:
        console.table(("score", "value", "command"), rows, is_data=True)
    else:
        click.echo(f"  `mccli evaluate {facts['name']} DATA` measures its scores")
    click.echo()


class _NameOrFile(click.Choice):  # type: ignore[type-arg]
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        is_file = os.path.isfile(value) or os.path.splitext(value)[1]
        return value if is_file else super().convert(value, param, ctx)


@click.command("models")
@click.argument("names", metavar="[NAME|FILE]...", nargs=-1, type=_NameOrFile(bundled.NAMES))
@options.as_json
@options.general
def command(names: tuple[str, ...], as_json: bool) -> None:
    """Describe the bundled networks or a model file: labels, scores, training data and its terms.

    \b
    mccli models
    mccli models parts --json | jq .labels
    mccli models my-parts.safetensors
    """
    for name in names or bundled.NAMES:
        (console.print_json if as_json else _present)(_facts(name))
