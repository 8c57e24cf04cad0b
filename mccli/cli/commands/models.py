import textwrap
from typing import Any

import click

from mccli import bundled
from mccli.cli import console, options


def _facts(name: str) -> dict[str, Any]:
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
    paragraphs = {"labels": ", ".join(facts["labels"])}
    paragraphs |= {key: facts[key] for key in ("data", "credit", "terms", "limits")}
    paragraphs["recipe"] = facts["recipe"]
    for key, text in paragraphs.items():
        if text:
            lines = textwrap.wrap(
                " ".join(text.split()), 90, break_long_words=False, break_on_hyphens=False
            )
            click.echo(f"  {key:<8}" + ("\n" + " " * 10).join(lines))
    rows = [(score["measure"], score["value"], score["command"]) for score in facts["scores"]]
    console.table(("score", "value", "command"), rows, is_data=True)
    click.echo()


@click.command("models")
@click.argument("names", metavar="[NAME]...", nargs=-1, type=click.Choice(bundled.NAMES))
@options.as_json
@options.general
def command(names: tuple[str, ...], as_json: bool) -> None:
    """Describe the bundled networks: labels, scores, training data and its terms.

    \b
    mccli models
    mccli models parts --json | jq .labels
    """
    for name in names or bundled.NAMES:
        (console.print_json if as_json else _present)(_facts(name))
