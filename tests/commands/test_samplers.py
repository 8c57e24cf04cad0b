import numpy as np
import pytest
from formats.samples import MESHES

import mccli
from mccli.sampling.protocols import PROTOCOLS

from helpers import distances, json_lines, sphere

BALL = sphere(20_000) * [1.0, 1, 1]
# The chance to survive, for a viewer on +z.
CHANCES = {
    "uniform": lambda z: np.ones_like(z),
    "split": lambda z: np.where(z > 0, 1, 0.25),
    "gradient": lambda z: (z + 1) / 2,
    "lambert": lambda z: np.maximum(z, 0),
    "occlusion": lambda z: 1.0 * (z > 0),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("has_normals", [True, False])
def test_each_protocol_keeps_the_share_that_the_paper_gives(protocol, has_normals):
    fields = dict(zip(("nx", "ny", "nz"), BALL.T, strict=True)) if has_normals else {}
    cloud = mccli.PointCloud(BALL * [1, 1, 1.01] + 1e6, fields | {"row": np.arange(len(BALL))})
    kept = np.isin(cloud["row"], mccli.resample(cloud, protocol, view=(0, 0, 2))["row"])
    for low in (-1, -0.6, 0.2, 0.6):
        band = (BALL[:, 2] > low) & (BALL[:, 2] < low + 0.4)
        assert kept[band].mean() == pytest.approx(CHANCES[protocol](BALL[band, 2]).mean(), abs=0.03)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_resample_returns_the_inputs_own_points_at_any_thread_count(run, chair, folder, protocol):
    for threads in (1, 3):
        run(
            f"resample chair.ply --protocol {protocol} --count 500 --threads {threads}"
            f" -o {threads}.ply"
        )
    assert (folder / "1.ply").read_bytes() == (folder / "3.ply").read_bytes()
    result = mccli.read("1.ply")
    assert len(set(result["serial"])) == 500
    np.testing.assert_array_equal(result.xyz, chair.xyz[result["serial"]])


def hidden_ground(above, rng, view=(0, 0, 1)):
    """The points of a level square, 2 across, that `above` hides."""
    ground = rng.uniform(-1, 1, (20_000, 3)) * [1, 1, 0]
    cloud = mccli.PointCloud(np.concatenate([ground, above]))
    cloud = cloud.with_fields({"row": np.arange(len(cloud))})
    seen = mccli.resample(cloud, "occlusion", view=view)["row"]
    return ground[~np.isin(np.arange(len(ground)), seen)]


def test_stray_points_cast_small_shadows(rng):
    strays = np.mgrid[-0.6:0.7:0.6, -0.6:0.7:0.6, 0.2:1].reshape(3, -1).T
    assert len(hidden_ground(strays, rng, view=(1, 0.5, 1))) < 40 * len(strays)


def test_a_wire_casts_a_narrow_shadow(rng):
    along = np.linspace(-1, 1, 30)
    wire = np.column_stack([along, rng.normal(0, 0.002, 30), np.ones(30)])
    assert np.abs(hidden_ground(wire, rng)[:, 1]).max() < 0.05


def test_a_sparse_roof_still_hides_dense_ground(rng):
    roof = rng.uniform(-1, 1, (300, 3)) * [1, 1, 0] + [0, 0, 1]
    assert len(hidden_ground(roof, rng)) > 0.98 * 20_000


def test_the_reported_view_repeats_the_result(run, chair):
    (report,) = json_lines(run("resample chair.ply --protocol lambert --json --seed 4"))
    run(
        "resample chair.ply --protocol lambert --seed 4 -o again.ply --view="
        + ",".join(map(str, report["view"]))
    )
    np.testing.assert_array_equal(mccli.read("again.ply").xyz, mccli.read(report["output"]).xyz)


def test_a_mesh_is_sampled_by_area_and_written_as_ply(run, folder):
    (folder / "sheet.stl").write_bytes(MESHES["stl"])
    run("resample sheet.stl --count 4000")
    cloud = mccli.read("sheet.resampled.ply")
    counts = np.histogram2d(cloud["x"], cloud["y"], bins=2, range=[(0, 2), (0, 1)])[0]
    np.testing.assert_allclose(counts, 1000, rtol=0.1)
    assert (cloud.normals == [0, 0, 1]).all()
    run("poisson-sample sheet.stl --radius 0.1")
    assert distances(cloud.xyz, mccli.read("sheet.poisson.ply").xyz).min(axis=1).max() < 0.13


def test_poisson_sample_by_percentage_and_by_count(run, chair):
    (report,) = json_lines(run("poisson-sample chair.ply --radius 4% --json"))
    kept, radius = (
        mccli.read("chair.poisson.ply").xyz,
        0.04 * np.linalg.norm(np.ptp(chair.xyz, axis=0)),
    )
    assert report["radius"] == pytest.approx(radius) and report["points"] == len(kept)
    assert (
        np.sort(distances(kept, kept))[:, 1].min()
        >= radius
        > distances(chair.xyz, kept).min(axis=1).max()
    )
    run("poisson-sample chair.ply --count 777 --overwrite")
    assert len(mccli.read("chair.poisson.ply")) == 777
    assert (
        "chair.ply: 7,000 points were asked for"
        in run("poisson-sample chair.ply --count 7000 -o a.ply", code=1).stderr
    )


def test_repeated_radii_mark_a_nested_hierarchy(run, chair):
    run("poisson-sample chair.ply --radius 0.2 --radius 0.05")
    cloud = mccli.read("chair.poisson.ply")
    np.testing.assert_array_equal(cloud.xyz, chair.xyz)
    for level, radius in ((1, 0.05), (2, 0.2)):
        kept, finer = (cloud.xyz[cloud["level"] >= depth] for depth in (level, level - 1))
        assert (
            np.sort(distances(kept, kept))[:, 1].min()
            >= radius
            > distances(finer, kept).min(axis=1).max()
        )
    run("poisson-sample chair.poisson.ply --mark --count 5 -o twice.ply")
    twice = mccli.read("twice.ply")
    assert twice["level"].sum() == 5 and (twice["level_original"] == cloud["level"]).all()


@pytest.mark.parametrize("shape", ["two pieces", "corridor"])
def test_occlusion_is_as_sharp_in_a_long_cloud_as_in_a_compact_one(shape, rng):
    ground = rng.uniform(0, 50, (6000, 3))
    if shape == "corridor":
        ground *= (100, 0.2, 1)
    ground[:, 2] = 5 * np.sin(ground[:, 0] / 15)
    if shape == "two pieces":
        ground[3000:, 0] += 5000
    buried = ground[::4] - (0, 0, 30)
    cloud = mccli.PointCloud(np.vstack([ground, buried]), {"row": np.arange(7500)})
    rows = mccli.resample(cloud, "occlusion", view=(0, 0, 1))["row"]
    assert np.sum(rows < 6000) > 5970 and np.sum(rows >= 6000) < 45
