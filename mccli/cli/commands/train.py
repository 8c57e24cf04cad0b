from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from mccli import bundled
from mccli.cli import console, options
from mccli.cli.commands.evaluate import label_field
from mccli.errors import FileError, MccliError
from mccli.geometry import UP_AXES
from mccli.sampling.protocols import PROTOCOLS
from mccli.settings import from_table
from mccli.training.recipe import FLAT_OPTIONS, TASKS, Recipe, load_recipe

LEAST_STEPS = 400  # the bundled recipes' epochs would be over in moments on a small data set
FINE_TUNING_SCENES = 40  # each takes a second to generate, and a short run needs few
_NETWORK_OPTIONS = ("estimator", "mlp_width", "k")


def _protocols(ctx: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
    groups = {
        "all": list(PROTOCOLS),
        "non-uniform": [name for name in PROTOCOLS if name != "uniform"],
    }
    names = None if text is None else groups.get(text) or [name.strip() for name in text.split(",")]
    if names and not set(names) <= PROTOCOLS.keys():
        raise click.BadParameter(f"takes all, non-uniform, or some of {','.join(PROTOCOLS)}")
    return names


def _usual_recipe(task: str, network: str, parent: Any, checkpoint: Path | None) -> Recipe:
    """The bundled one, unless the run or its parent began under an earlier bundled one."""
    from mccli.training.trainer import recipe_begun

    if checkpoint and (begun := recipe_begun(checkpoint)) and begun.task == task:
        return begun
    if not bundled.recipe_path(task, network).is_file():
        raise click.UsageError(f"the paper has no network for {task}")
    recipe = load_recipe(bundled.recipe_path(task, network)).stages[0]
    if parent and recipe.scene.get("fit_spacing") and not parent.scene.get("fit_spacing"):
        recipe = replace(from_table(Recipe, {"task": task} | parent.recipe), folder="")
    return recipe.for_other_data(FINE_TUNING_SCENES if parent else None)


def _stages(
    task: str, path: Path | None, changes: dict[str, Any], parent: Any, checkpoint: Path | None
) -> list[Recipe]:
    """What to run: all of a given recipe, or else the first stage, which suits any data."""
    from mccli.training.network_options import check_network

    changes = {key: value for key, value in changes.items() if value is not None}
    inherited = (
        {} if parent is None else {k: getattr(parent, k) for k in ("network", "options", "scene")}
    )
    network = changes.get("network", inherited.get("network", "default"))
    whole = load_recipe(path) if path else _usual_recipe(task, network, parent, checkpoint)
    if bundled.TASK_OF[whole.task] != bundled.TASK_OF[task]:
        raise FileError(path, f"it is a recipe for {whole.task}, not {task}")
    if changes.get("network") == "default" and whole.network not in bundled.PAPERS:
        del changes["network"]  # the recipe's own
    if parent is not None and "codes" in whole.scene:
        inherited["scene"] = parent.scene | {"codes": whole.scene["codes"]}
    network_options = {key: changes.pop(key) for key in _NETWORK_OPTIONS if key in changes}
    if network_options and (inherited | changes).get("network", whole.network) == "default":
        raise click.UsageError("--estimator, --mlp-width and --width go with --network paper")
    if "batch_size" in changes:
        changes.setdefault("batch_points", 0)
    stages = []
    for place, stage in enumerate(
        whole.stages if path and "epochs" not in changes else whole.stages[:1]
    ):
        own: dict[str, Any] = inherited | changes | {"task": task}
        own["options"] = own.get("options", stage.options) | network_options
        if own.get("network") == "paper-flat" and path is None and parent is None:
            own["options"] = FLAT_OPTIONS | own["options"]
        if "seed" in changes:
            own["seed"] += place
        stages.append(replace(stage, **own))
    try:
        check_network(stages[0])  # which all stages share
    except MccliError as error:
        if path is None or network_options:
            raise
        raise FileError(path, str(error)) from error
    return stages


@click.command("train")
@click.argument("task", type=click.Choice(TASKS))
@click.argument("data", type=options.PATH)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="The model file.  [default: TASK.safetensors]",
)
@click.option(
    "--recipe",
    "recipe_path",
    type=options.PATH,
    metavar="FILE",
    help="A TOML recipe, run through all its stages.  [default: the first of the bundled one]",
)
@click.option(
    "--from", "start_from", metavar="MODEL", help="Fine-tune this bundled network or model file."
)
@click.option(
    "--network",
    type=click.Choice(["default", *bundled.PAPERS]),
    help="paper-flat is the paper's normal network without a hierarchy, and pointnet2 its rival.",
)
@click.option(
    "--estimator",
    type=click.Choice(["mc", "normalized", "avg"], case_sensitive=False),
    help="Of a paper's network, or of aerial's or streets'.  [default: the recipe's]",
)
@click.option(
    "--mlp-width", type=click.Choice([4, 8, 16]), help="Of a paper's network.  [default: 8]"
)
@click.option(
    "--width",
    "k",
    type=click.IntRange(1, 256),
    metavar="K",
    help="The channels k of a paper's network.",
)
@click.option(
    "--protocols",
    callback=_protocols,
    metavar="NAMES",
    help="To train under: all, non-uniform, or a list such as uniform,split.",
)
@options.sampling(default=None)
@click.option(
    "--up", type=click.Choice(list(UP_AXES)), help="The data's up axis.  [default: the recipe's]"
)
@click.option(
    "--scenes",
    type=options.PATH,
    metavar="DIR",
    help="Scenes to tell from objects, for classify and parts.",
)
@click.option("--epochs", type=options.COUNT, metavar="N", help="[default: the recipe's]")
@click.option("--batch-size", type=options.COUNT, metavar="N", help="Clouds a step.")
@click.option("--batch-points", type=options.COUNT, metavar="N", help="Points a step, for scenes.")
@click.option(
    "--points", type=options.COUNT, metavar="N", help="The most points of each cloud or crop."
)
@click.option(
    "--learning-rate",
    type=options.Amount(0, min_open=True),
    metavar="RATE",
    help="[default: the recipe's]",
)
@click.option("--seed", type=click.IntRange(0, 2**31), metavar="N", help="[default: the recipe's]")
@click.option(
    "--minutes",
    type=options.Amount(0, min_open=True),
    metavar="M",
    help="Pause after this long, and write the model as it stands.",
)
@click.option(
    "--resume", is_flag=True, help="Go on from the checkpoint beside the model, if there is one."
)
@label_field
@options.overwrite
@options.as_json
@options.device
@options.general
def command(
    task: str,
    data: Path,
    output: Path | None,
    recipe_path: Path | None,
    start_from: str | None,
    scenes: Path | None,
    label_field: str | None,
    minutes: float | None,
    resume: bool,
    overwrite: bool,
    as_json: bool,
    device: str,
    **changes: Any,
) -> None:
    """Train a network on a folder of clouds.

    DATA holds GROUP/[train|val|test/]FILE in any format that mccli reads, where the group is the
    class or the category, or is an official ModelNet, ShapeNetPart, S3DIS or ScanNet folder.
    Parts and scenes (rooms, aerial, streets) need a `label` field, whose values labels.txt names,
    or LAS classes, of which 0 is unlabelled. Normals need meshes, or clouds with normals. A
    checkpoint, a metrics log and a plot go beside the model.

    \b
    mccli train parts my-data/ --from parts --up z -o my-parts.safetensors
    mccli train classify ModelNet40/ --network paper --minutes 30 --resume
    mccli train aerial tiles/ --from aerial --minutes 20 -o mine.safetensors
    torchrun --nproc-per-node 2 -m mccli train rooms my-rooms/
    """
    from mccli.datasets import open_dataset
    from mccli.datasets.labels import with_label_field
    from mccli.model.loading import load_model
    from mccli.training.run import RunFiles, train

    files = RunFiles(output or Path(f"{task}.safetensors"))
    if not (overwrite or (resume and files.checkpoint.exists())):
        files.refuse_existing()
    dataset = open_dataset(data)
    kin = bundled.names_for(bundled.TASK_OF[task])
    parent = None if start_from is None else load_model(start_from, "cpu", kin)
    changes["up"] = changes["up"] or dataset.up
    checkpoint = files.checkpoint if resume and files.checkpoint.exists() else None
    stages = _stages(task, recipe_path, changes, parent and parent.description, checkpoint)
    used = dataset.split("train") + dataset.split("val") or dataset.entries
    dataset = with_label_field(dataset, used, label_field, bundled.TASK_OF[task] == "scenes")
    outcome = train(
        dataset,
        stages,
        files,
        scenes=None if scenes is None else open_dataset(scenes),
        start_from=parent,
        minutes=minutes,
        least_steps=0 if recipe_path or changes["epochs"] else LEAST_STEPS,
        resume=resume,
        device=device,
    )
    if outcome is None:
        return
    if as_json:
        console.print_json({"file": str(data), "output": str(files.model), **vars(outcome)})
    stage = f" in stage {outcome.stage} of {outcome.stages}" if outcome.stages > 1 else ""
    paused = (
        f", paused at step {outcome.step:,} of {outcome.total_steps:,}{stage}: --resume goes on"
    )
    console.say(f"wrote {files.model}" + ("" if outcome.is_finished else paused))
