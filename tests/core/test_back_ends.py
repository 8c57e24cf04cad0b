"""One definition of a network gives the same answers on the core and in torch."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

from mccli import ext
from mccli.inference.decoded import DecodedScene
from mccli.model.file import Description, Model
from mccli.networks import scenes
from mccli.preprocess.items import Item, run

LEVELS = {"radii": [0.06, 0.12, 0.3], "widths": [6, 20, 33], "depths": [1, 2, 1]}
KINDS = {
    "classifier": ("classify", "default", LEVELS),
    "segmenter": ("parts", "default", LEVELS),
    "scenes": ("aerial", "detailed", LEVELS | {"estimates_scale": True}),
    "router": ("auto", "default", LEVELS | {"own": 3}),
}


def stored_model(kind, folder):
    """With odd widths, and with norms that are far from doing nothing."""
    task, name, options = KINDS[kind]
    about = Description(task, name, options, 5, list("abc"), ["x"], {"x": [0, 1, 2]}, 100)
    torch.manual_seed(0)
    network = about.build()
    for tensor in network.state_dict().values():
        if tensor.ndim == 1:
            tensor += torch.rand(len(tensor))
    Model(about, network).save(folder / "model.safetensors")
    return Model.load(folder / "model.safetensors")


def in_torch(model):
    return Model(model.description, replace(model).network)


def cloud(rng, count, sides=(1, 1, 0.3)):
    """A volume, so that many neighbour lists are over their limits."""
    points = (rng.random((count, 3)) * sides).astype(np.float32)
    return Item(points, rng.normal(size=(count, 5)).astype(np.float32), np.arange(0, count, 2))


@pytest.fixture(params=ext.instruction_sets())
def instruction_set(request):
    ext.use_instruction_set(request.param)
    yield
    ext.use_instruction_set(ext.instruction_sets()[-1])


@pytest.mark.parametrize("kind", KINDS)
def test_the_core_agrees_with_torch(kind, instruction_set, folder, rng):
    model = stored_model(kind, folder)
    items = [cloud(rng, 3000), cloud(rng, 1), cloud(rng, 700, 0.1), cloud(rng, 900, (0.2, 0.2, 9))]
    ours, theirs = run(model, items, 5), run(in_torch(model), items, 5)
    assert not model.uses_torch
    for name, expected in vars(theirs).items():
        assert (getattr(ours, name) is None) == (expected is None)
        if expected is not None:
            np.testing.assert_allclose(getattr(ours, name), expected, rtol=1e-3, atol=1e-3)


def test_the_threads_change_no_bit(folder, rng):
    model, items, answers = stored_model("scenes", folder), [cloud(rng, 4000)], []
    for threads in (1, 3):
        ext.set_threads(threads)
        answers.append(run(model, items, 0).points)
    np.testing.assert_array_equal(*answers)


@pytest.mark.parametrize("is_thinned", [False, True])
@pytest.mark.parametrize("back_end", [replace, in_torch])
def test_a_decoded_scene_answers_in_steps_as_the_network_does_at_once(
    back_end, is_thinned, folder, rng, monkeypatch
):
    model, item = stored_model("scenes", folder), cloud(rng, 3000, (3, 1, 0.05))
    item = replace(item, points=item.points[item.points[:, 0].argsort()], queries=np.arange(3000))
    expected = run(model, [item], 2).points
    monkeypatch.setattr(scenes, "QUERY_BLOCK", 128)
    rows = DecodedScene(back_end(model), item, 2).detail_rows
    assert 0 < len(rows) < 1500
    thinned = Item(item.points[rows], item.features[rows])
    scene = DecodedScene(back_end(model), thinned, 2, is_thinned)
    for asked in (rows, np.setdiff1d(item.queries, rows), rows[:0]):
        logits = scene.logits(item.points[asked], item.features[asked])
        np.testing.assert_allclose(logits, expected[asked], rtol=1e-3, atol=1e-3)


def test_a_change_to_a_loaded_models_torch_module_counts(folder, rng):
    model, items = stored_model("segmenter", folder), [cloud(rng, 200)]
    before = run(model, items, 0).points
    model.network.head[3].bias.data += 1
    np.testing.assert_allclose(run(model, items, 0).points, before + 1, rtol=1e-3, atol=1e-3)


def test_the_torch_module_can_be_copied_and_pickled(folder, rng):
    model, items = in_torch(stored_model("scenes", folder)), [cloud(rng, 200)]
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert twin.network.lift.weight is not model.network.lift.weight
        np.testing.assert_array_equal(run(twin, items, 0).points, run(model, items, 0).points)
