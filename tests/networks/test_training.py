import json
import os
import pickle
import re
import signal
import socket
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import mccli
from mccli import bundled
from mccli.bench.generated import generated_dataset
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Example
from mccli.evaluation.confusion import voxel_majorities
from mccli.evaluation.parts import shape_iou
from mccli.model.file import Model
from mccli.synthetic.shapes import shape_cloud, shape_mesh
from mccli.training.distributed import ProcessGroup
from mccli.training.recipe import Recipe, load_recipe
from mccli.training.task_registry import make_training_set
from mccli.training.trainer import Trainer

from helpers import MCCLI, json_lines

SMALL = """
task = "parts"
batch_size = 2
points = 200
options = { radii = [0.08, 0.16], widths = [16, 16], depths = [1, 1] }
"""
TRAIN = "train parts data --recipe small.toml --threads 1"


@pytest.fixture
def data(folder):
    """Chairs and tables in mixed formats, with no splits, and labels of their own."""
    for first, shape in ((0, "chair"), (4, "table")):
        (folder / "data" / shape).mkdir(parents=True)
        for seed, extension in enumerate(("ply", "csv", "pcd", "npy", "xyz")):
            cloud = shape_cloud(shape, 400, seed)
            mccli.write(
                mccli.PointCloud(cloud.xyz, {"label": cloud["label"] + first}),
                f"data/{shape}/{seed}.{extension}",
            )
    (folder / "data/labels.txt").write_text("arm\nback\nleg\nseat\npost\ntop\n")
    (folder / "small.toml").write_text(SMALL)


def weights(path):
    return safetensors.torch.load_file(path)


def assert_same_weights(first, second):
    torch.testing.assert_close(weights(first), weights(second), rtol=0, atol=0)


def test_training_from_scratch_learns_and_leaves_its_records(run, data, folder):
    (report,) = json_lines(run(f"{TRAIN} --epochs 40 --learning-rate 0.01 --json"))
    log = [json.loads(line) for line in (folder / "parts.metrics.jsonl").read_text().splitlines()]
    assert (
        log[-1]["loss"] < 0.7 * log[0]["loss"]
        and (folder / "parts.curves.png").stat().st_size > 5000
    )
    (scores,) = json_lines(run("evaluate parts.safetensors data --split val --json"))
    assert scores["clouds"] == 2 and scores["instance_miou"] > 50
    assert scores["instance_miou"] == pytest.approx(report["scores"]["instance_miou"], abs=2)
    assert (
        "top" in run("segment data/table/0.ply --model parts.safetensors --category table").stderr
    )
    with safetensors.safe_open("parts.checkpoint", "np") as checkpoint:
        assert json.loads(checkpoint.metadata()["mccli.checkpoint"])["format_version"] == 3
    assert "--resume or --overwrite" in run(TRAIN, code=1).stderr


def test_a_time_limit_pauses_and_resuming_is_exact(run, data):
    run(f"{TRAIN} --epochs 3 -o whole.safetensors")
    assert "paused at step 1 " in run(f"{TRAIN} --epochs 3 --minutes 1e-9").stderr
    assert (
        "learning_rate was"
        in run(f"{TRAIN} --epochs 3 --resume --learning-rate 0.1", code=1).stderr
    )
    run(f"{TRAIN} --epochs 3 --resume")
    assert_same_weights("whole.checkpoint", "parts.checkpoint")
    assert_same_weights("whole.safetensors", "parts.safetensors")


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_resuming_after_a_signal_is_exact(run, data, folder, stop, code):
    train = f"{TRAIN} --epochs 10"
    often = "import mccli.training.run as r; r.CHECKPOINT_SECONDS = 0\n"
    often += "from mccli.cli.main import main; main()"
    with subprocess.Popen([MCCLI[0], "-c", often, *train.split()]) as process:
        while not (folder / "parts.metrics.jsonl").exists():
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
        assert process.wait() == code
    assert not (folder / "parts.safetensors").exists()
    assert "resuming at step 0" not in run(f"{train} --resume").stderr
    run(f"{train} -o whole.safetensors")
    assert_same_weights("whole.checkpoint", "parts.checkpoint")


def test_two_processes_train_one_model(run, data):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    torchrun = [MCCLI[0], "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    torchrun += ["--master-addr", "127.0.0.1", "--master-port", port, "-m", "mccli"]
    arguments = f"{TRAIN} --epochs 1 --learning-rate 1e-12 --device cpu"
    environment = os.environ | {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    (line,) = subprocess.check_output(
        [*torchrun, *arguments.split(), "--json"], env=environment
    ).splitlines()
    assert json.loads(line)["total_steps"] == 2

    # With the weights held still, two shared steps leave the momentum of four single ones.
    recipe = load_recipe(Path("small.toml"))
    training_set = make_training_set(open_dataset(Path("data")).with_validation(), recipe)
    model, gradients = Model.load("parts.safetensors"), []
    for number in range(4):
        torch.manual_seed(number)
        model.network.train()
        loss = training_set.loss(model, number, number)
        gradients.append(torch.autograd.grad(loss, model.network.encoder.stem.kernel.hidden)[0])
    expected = 0.9 * (gradients[0] + gradients[1]) + gradients[2] + gradients[3]
    momentum = weights("parts.checkpoint")["optimizer0/0/exp_avg"]
    assert torch.cosine_similarity(momentum.flatten(), expected.flatten(), dim=0) > 0.98


def test_fine_tuning_keeps_the_backbone_and_takes_new_labels(run, data):
    run(
        "train classify data --from classify --epochs 4 --batch-size 4 --points 300"
        " -o mine.safetensors"
    )
    before, after = weights(bundled.model_path("classify")), weights("mine.safetensors")
    name = "network.encoder.downs.0.shortcut.weight"
    assert (
        torch.cosine_similarity(
            before[name].flatten().float(), after[name].flatten().float(), dim=0
        )
        > 0.95
    )
    assert json_lines(run("evaluate mine.safetensors data --json"))[0]["accuracy"] == 100
    assert "a model for classify" in run("train parts data --from classify", code=1).stderr


def test_rooms_are_batched_by_points_and_unlabelled_ones_ignored(run, folder):
    (folder / "rooms").mkdir()
    for seed in range(3):
        cloud = shape_cloud("room", 3000, seed)
        labels = np.where(cloud["x"] > 1, 255, cloud["label"]).astype("u1")
        mccli.write(mccli.PointCloud(cloud.xyz, {"label": labels}), f"rooms/{seed}.ply")
    (report,) = json_lines(
        run("train rooms rooms --epochs 2 --batch-points 2000 --points 1000 --json")
    )
    assert (
        report["total_steps"] == 6
        and len(mccli.load_model("rooms.safetensors").description.labels) == 6
    )
    assert "class_voxel_accuracy" in run("evaluate rooms.safetensors rooms").stdout


def test_normals_train_from_meshes(run, folder):
    (folder / "meshes").mkdir()
    for shape in ("chair", "table"):
        mccli.write(shape_mesh(shape), f"meshes/{shape}.ply")
    (folder / "n.toml").write_text(
        'task = "normals"\nbatch_size = 2\nqueries = 8\npoints = 2000\nepochs = 1\n'
        "options = { width = 16, basis = 8 }"
    )
    run("train normals meshes --recipe n.toml")
    (scores,) = json_lines(run("evaluate normals.safetensors meshes --pose any --json"))
    assert scores["rmse"] < scores["pca_32_rmse"] and scores["outward"] > 60


def test_mixed_epochs_draw_on_the_latest_scans_and_use_each_slice_equally():
    recipe = Recipe("normals", batch_size=2, queries=1, points=200, mixed_epochs=2, crop_share=0.5)
    training_set = make_training_set(generated_dataset("normals", 1), recipe)
    steps = training_set.batches_per_epoch
    picks = [pick for step in range(steps, 3 * steps) for pick in training_set._picks(step)]
    second_round = training_set._rounds[1]
    assert training_set._rounds.keys() == {1, 2} and len({id(scan) for scan, _ in picks}) == 6
    for own in second_round:
        assert set(np.bincount([start for scan, start in picks if scan is own])) == {2}


def test_a_cut_scan_is_mostly_asked_about_at_its_edge(rng):
    sheet = np.float32(rng.uniform(-1, 1, (20_000, 3)) * [1, 1, 0])
    example = Example("sheet", "sheets", sheet, normals=np.tile(np.float32([0, 0, 1]), (20_000, 1)))

    def share_at_an_edge(cut_share):
        recipe = Recipe("normals", queries=4, points=20_000, protocols=["uniform"])
        training_set = make_training_set(
            generated_dataset("normals", 1), replace(recipe, cut_share=cut_share)
        )
        patches = training_set._scan(example, np.random.default_rng(0)).patches
        starts = patches.offsets[0]
        centres = np.add.reduceat(patches.samples[0][:, :2], starts[:-1]) / np.diff(starts)[:, None]
        return np.mean(np.linalg.norm(centres, axis=1) > 0.3)

    assert share_at_an_edge(0) < 0.1 and share_at_an_edge(1) > 0.2


def test_choices_and_warnings_are_counted_without_labels(run, folder):
    room = shape_cloud("room", 12_000).xyz
    clouds = {
        "object": shape_cloud("chair", 1500).xyz,
        "room": room[(room[:, 0] < 1.5) & (room[:, 1] > -1.5)],
    }
    for group, points in clouds.items():
        (folder / "mixed" / group).mkdir(parents=True)
        mccli.write(mccli.PointCloud(points), f"mixed/{group}/a.ply")

    def shares(options, key):
        classes = json_lines(run(f"evaluate {options} --json"))[0]["classes"]
        return classes["object"][key], classes["room"][key]

    assert shares("auto mixed --scale 1000", "as_room") == (0, 100)
    assert shares("auto mixed", "as_object") == (100, 0)
    assert shares("classify mixed --unlabelled", "warned") == (0, 100)
    assert "warning" not in run("evaluate classify mixed --unlabelled").stderr
    assert "a model for normals" in run("evaluate normals mixed --unlabelled", code=1).stderr


PAPER = [
    ("classify", "paper", "mc", 8),
    ("classify", "paper", "avg", 4),
    ("parts", "paper", "mc", 16),
    ("normals", "paper", "avg", 8),
    ("normals", "paper-flat", "mc", 4),
    ("rooms", "paper", "mc", 8),
    *((task, "pointnet2", None, None) for task in ("classify", "parts", "normals")),
]


@pytest.mark.parametrize(("task", "network", "estimator", "width"), PAPER)
def test_each_of_the_papers_networks_learns(task, network, estimator, width):
    options = {"k": 8, "estimator": estimator, "mlp_width": width} if estimator else {"k": 8}
    recipe = replace(
        load_recipe(bundled.recipe_path(task, network)), network=network, options=options, up="z"
    )
    sizes = (
        {"batch_size": 1, "points": 1500} if task == "rooms" else {"batch_size": 6, "points": 200}
    )
    training_set = make_training_set(
        generated_dataset(task, 2), replace(recipe, batch_points=0, decay_every=999, **sizes)
    )
    torch.manual_seed(0)
    trainer = Trainer(
        training_set,
        Model(training_set.description, training_set.description.build()),
        ProcessGroup(),
    )
    for _ in range(45):
        trainer.advance()
    assert np.mean(trainer.losses[-6:]) < 0.85 * np.mean(trainer.losses[:3])


def test_a_papers_network_goes_from_the_command_line_to_a_prediction(run, data):
    run(
        "train parts data --network paper --estimator avg --mlp-width 4 --width 4"
        " --epochs 1 --batch-size 4"
    )
    assert mccli.load_model("parts.safetensors").description.options == {
        "estimator": "avg",
        "mlp_width": 4,
        "k": 4,
    }
    assert (
        "give --category"
        in run("segment data/chair/0.ply --model parts.safetensors", code=1).stderr
    )
    run("segment data/chair/0.ply --model parts.safetensors --category chair")


def test_scores_follow_their_definitions():
    # Part 1: 1 of 2. Part 2: 2 of 3. Part 3 is absent from both. The last point is unlabelled.
    assert shape_iou(
        np.array([1, 2, 2, 2, 3]), np.array([1, 1, 2, 2, -1]), [1, 2, 3]
    ) == pytest.approx((1 / 2 + 2 / 3 + 1) / 3)
    points = np.array([(0.01, 0, 0), (0.02, 0, 0), (0.03, 0, 0), (0.07, 0, 0)])
    assert voxel_majorities(points, [np.array([2, 1, 1, 2])], 3)[0].tolist() == [1, 2]


class _Bomb:
    def __reduce__(self):
        return os.mkdir, ("exploded",)


def test_a_damaged_or_foreign_model_is_refused_and_runs_nothing(run, chair, folder):
    good = bundled.model_path("parts").read_bytes()
    files = {
        "or a damaged one": [pickle.dumps(_Bomb()), good[:-100], b""],
        "not an mccli model": [safetensors.torch.save({"w": torch.ones(1)})],
        "upgrade": [re.sub(rb'(?<=format_version\\": )\d', b"9", good, count=1)],
        "a damaged model file": [
            good.replace(b"network.head.3.bias", b"network.head.9.bias"),
            good.replace(b'features\\": 4', b'features\\": 5'),
        ],
    }
    for cause, versions in files.items():
        for contents in versions:
            (folder / "bad.safetensors").write_bytes(contents)
            message = run("segment chair.ply --model bad.safetensors", code=1).stderr
            assert message.startswith("error: bad.safetensors: ") and cause in message
    assert sorted(os.listdir()) == ["bad.safetensors", "chair.ply"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("epocs = 3", "unknown key 'epocs'"),
        ('epochs = "3"', "'epochs' must be"),
        ("format_version = 7", "format is 7"),
    ],
)
def test_a_bad_recipe_is_refused(run, data, folder, line, cause):
    (folder / "small.toml").write_text(SMALL + line)
    assert cause in run(TRAIN, code=1).stderr
