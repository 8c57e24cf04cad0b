"""Describes the command line and the Python API. Run it to add new names to `pinned.json`."""

import inspect
import json
from pathlib import Path

import click

import mccli
import mccli.nn
from mccli.cli.main import COMMANDS, cli

PINNED = Path(__file__).with_name("pinned.json")


def _command_facts(name):
    for parameter in cli.get_command(click.Context(cli), name).params:
        kind = "flag" if getattr(parameter, "is_flag", False) else parameter.param_type_name
        for spelling in parameter.opts:
            yield f"{spelling}: {kind}"
        for choice in getattr(parameter.type, "choices", ()):
            yield f"{parameter.opts[-1]}: takes {choice}"
        if isinstance(parameter.default, str | int | float) and kind != "flag":
            yield f"{parameter.opts[-1]}: default {parameter.default}"


def _signature_facts(function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {place}"
        default = "required" if parameter.default is parameter.empty else f"= {parameter.default!r}"
        yield f"{parameter.name}: {position}, {default}"


def _python_facts(thing):
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield from _signature_facts(thing)
    for name, member in vars(thing).items() if inspect.isclass(thing) else ():
        if not name.startswith("_") and name != "extra_repr":
            yield f".{name}"
            if inspect.isfunction(member):
                yield from (f".{name}({fact})" for fact in _signature_facts(member))


def describe():
    facts = {f"mccli {name}": list(_command_facts(name)) for name in COMMANDS}
    for module in (mccli, mccli.nn):
        for name in module.__all__:
            facts[f"{module.__name__}.{name}"] = list(_python_facts(getattr(module, name)))
    return facts


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for name, facts in describe().items():
        pinned[name] = list(dict.fromkeys([*pinned.get(name, ()), *facts]))
    PINNED.write_text(json.dumps(pinned, indent=1) + "\n")
