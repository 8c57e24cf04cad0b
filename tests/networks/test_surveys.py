"""`segment` on surveys: seams, streaming, `--tiles`, and the flags that a delivery needs."""

import errno
import json
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
from safetensors import safe_open
from safetensors.numpy import save_file

import mccli
from mccli import bundled, progress
from mccli.cli.batch import work
from mccli.errors import CloudError
from mccli.inference.scenes import bins, coarse_first, tiled, tiles
from mccli.inference.scenes.codes import asprs_codes
from mccli.inference.streaming import survey
from mccli.io import files, sources
from mccli.io.chunks import ChunkReader
from mccli.model.file import MODEL_KEY
from mccli.preview.coloring import color_points
from mccli.raster import height_above_ground
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.town import town_survey

from helpers import json_lines, label_names

pytestmark = pytest.mark.filterwarnings("ignore::mccli.MccliWarning")
MIDDLE = np.array([500_760, 4_000_000, 300])  # an edge of the fixed grid's regions is 24 m west


def variant(folder, **scene):
    """The bundled `aerial` on the fixed grid, with other keys in its `[scene]` table."""
    with safe_open(bundled.model_path("aerial"), "np") as file:
        header = json.loads(file.metadata()[MODEL_KEY])
        tensors = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
    header["scene"] = {"fit_spacing": 0.5} | header["scene"] | {"vote_points": 0} | scene
    path = Path(folder, "variant.safetensors")
    save_file(tensors, path, {MODEL_KEY: json.dumps(header)})
    return str(path)


def write_las(path, cloud, point_format=6, crs="EPSG:32631", **fields):
    header = laspy.LasHeader(
        version="1.4" if point_format > 5 else "1.2", point_format=point_format
    )
    header.scales, header.offsets = [0.01] * 3, MIDDLE
    header.add_crs(pyproj.CRS(crs))
    data = laspy.LasData(header)
    data.xyz = cloud.xyz
    for name in ("return_number", "number_of_returns"):
        data[name] = cloud[name]
    for name, values in fields.items():
        data[name] = values
    data.write(path)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return variant(tmp_path_factory.mktemp("models"))


@pytest.fixture(scope="module")
def town():
    cloud = town_survey(130, 1.5)
    return mccli.PointCloud((cloud.xyz + MIDDLE).round(2), cloud.fields, None, cloud.metadata)


@pytest.fixture
def streamed(monkeypatch):
    """Call it, and every LAS file is read in small chunks, and none whole."""

    def start():
        monkeypatch.setattr(work, "FEWEST_STREAMED_BYTES", 0)
        chunks = ChunkReader.chunks
        monkeypatch.setattr(ChunkReader, "chunks", lambda own, names, *_: chunks(own, names, 6000))
        monkeypatch.setattr(sources.Source, "whole", None)
        monkeypatch.setattr(work.io, "read", None)

    return start


def agreement(one, other):
    """The share of rows with one label and nearly one confidence."""
    is_near = np.abs(one["confidence"] - other["confidence"]) < 0.003
    return np.mean((one["label"] == other["label"]) & is_near)


def test_tiles_leave_no_seams_unless_their_margin_is_taken_away(folder, model, monkeypatch):
    points, ticks = town_survey(260, 0.3).xyz, []
    whole, load = mccli.segment(points, model, up="z"), tiled.load_tile
    monkeypatch.setattr(tiled, "load_tile", lambda *a: ticks.append("tile") or load(*a))

    @contextmanager
    def bar(title, total):
        yield lambda: ticks.append(total)

    small = variant(folder, tile_points=13_000)
    token = progress.display.set(bar)
    cut = mccli.segment(points, small, up="z")
    progress.display.reset(token)
    assert ticks.count("tile") >= 4 and ticks.count(100) == 100
    assert np.mean(cut["label"] == whole["label"]) > 0.999 and agreement(cut, whole) > 0.995
    monkeypatch.setattr(bins.Grid, "columns_in", lambda grid, metres: 1)
    assert agreement(mccli.segment(points, small, up="z"), whole) < 0.98


def test_coarse_points_answer_for_most_others_as_those_would(model, monkeypatch):
    points, asked = town_survey(35, 25).xyz, []
    logits = coarse_first.DecodedScene.logits
    monkeypatch.setattr(
        coarse_first.DecodedScene, "logits", lambda *a: asked.append(len(a[1])) or logits(*a)
    )
    quick, count = mccli.segment(points, model, up="z"), sum(asked)
    monkeypatch.setattr(coarse_first, "SURE", 2)
    full = mccli.segment(points, model, up="z")
    assert count < (sum(asked) - count) / 2
    assert np.mean(quick["label"] == full["label"]) > 0.999


def test_a_bin_too_dense_for_one_batch_is_thinned_in_several(model, monkeypatch):
    points = np.tile(town_survey(30, 8).xyz, (3, 1))
    whole = mccli.segment(points, model, up="z")
    monkeypatch.setattr(tiles, "BATCH_ROWS", 1500)
    labels = mccli.segment(points, model, up="z")["label"]
    assert np.mean(labels == whole["label"]) > 0.98
    assert np.mean(np.ptp(labels.reshape(3, -1), axis=0) == 0) > 0.999


@pytest.mark.parametrize("point_format", [1, 6])
def test_a_streamed_file_is_what_it_would_be_in_memory(run, town, model, streamed, point_format):
    order = np.random.default_rng(0).permutation(len(town))
    cloud, rows = town.select(order), np.arange(len(town))
    cloud.xyz[:3, 2] = -9999
    withheld = (rows > 5000) & (rows < 13_000)  # a whole chunk
    write_las("a.laz", cloud, point_format, withheld=withheld, classification=rows % 13)
    command = f"segment a.laz --model {model} --keep 9 --height --without water --json"
    command += " --preview a.png -o"
    whole = run(f"{command} whole.laz")
    Path("a.png").unlink()
    streamed()
    chunked = run(f"{command} chunked.laz")
    assert Path("whole.laz").read_bytes() == Path("chunked.laz").read_bytes()
    assert sorted(whole.stderr.splitlines()) == sorted(chunked.stderr.splitlines())
    for one, other in zip(*(json_lines(r)[0]["labels"] for r in (whole, chunked)), strict=True):
        assert one == pytest.approx(other, abs=2e-4)
    assert Path("a.png").exists()


def test_a_model_of_an_older_format_gets_a_large_file_whole(run, town, monkeypatch):
    write_las("a.laz", town.select(np.arange(3000)))
    old = Path(__file__).parents[1] / "release/version_2/survey.safetensors"
    run(["segment", "a.laz", "--model", old, "-o", "whole.laz"])
    monkeypatch.setattr(work, "FEWEST_STREAMED_BYTES", 0)
    run(["segment", "a.laz", "--model", old, "-o", "large.laz"])
    assert Path("whole.laz").read_bytes() == Path("large.laz").read_bytes()


@pytest.mark.parametrize(
    "command",
    [
        "info a.laz --json",
        "convert a.laz -o out/a.las",
        "select a.laz --label building --where z>300 --invert -o out/a.laz",
        "select a.laz --where z>9000 -o out/a.laz",
        "select a.laz --split-by classification --output-dir out",
    ],
)
def test_other_commands_stream_to_the_same_bytes(run, folder, town, streamed, command):
    write_las("a.laz", town, classification=town["classification"])

    def outcome():
        Path("out").mkdir()
        result = run(command)
        written = {path.name: path.read_bytes() for path in Path("out").iterdir()}
        shutil.rmtree("out")
        return written, result.stdout, sorted(result.stderr.splitlines())

    whole = outcome()
    streamed()
    assert outcome() == whole and any(whole[:2])


def test_a_full_temporary_folder_is_named_and_nothing_is_left(run, folder, town, model, streamed):
    write_las("a.laz", town)
    streamed()

    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile.SpooledTemporaryFile, "write", refuse)
        result = run(f"segment a.laz --model {model}", code=1)
    assert "no space left" in result.stderr and "TMPDIR" in result.stderr
    assert [path.name for path in folder.iterdir()] == ["a.laz"]


def cut_into_tiles(cloud, across=3, extension="laz"):
    """Writes them to `tiles`, and returns each one's rows."""
    Path("tiles").mkdir()
    low, sides = cloud.xyz.min(axis=0), np.ptp(cloud.xyz, axis=0) + 0.01
    x, y, _ = (across * (cloud.xyz - low) / sides).astype(int).T
    rows = {f"{n}.{extension}": np.flatnonzero(x * across + y == n) for n in range(across**2)}
    for name, own in rows.items():
        write = write_las if extension == "laz" else lambda path, tile: mccli.write(tile, path)
        write(Path("tiles", name), cloud.select(own))
    return rows


def reassembled(folder, rows):
    parts = [mccli.read(Path(folder, name)) for name in rows]
    order = np.argsort(np.concatenate(list(rows.values())))
    return {name: np.concatenate([p[name] for p in parts])[order] for name in parts[0].fields}


def test_tiles_of_a_survey_get_the_labels_of_the_whole_only_with_the_flag(run, town, model):
    rows = cut_into_tiles(town)
    write_las("whole.laz", town)
    flags = f"--model {model} --classification --height"
    run(f"segment whole.laz {flags} -o done.laz")
    alone = run(f"segment tiles {flags} --output-dir alone")
    together = run(f"segment tiles {flags} --tiles --output-dir together")
    assert alone.stderr.count("with --tiles") == 1 and "with --tiles" not in together.stderr
    whole, found = mccli.read("done.laz"), reassembled("together", rows)
    assert agreement(found, whole) > 0.995 > 0.98 > agreement(reassembled("alone", rows), whole)
    assert np.mean(found["classification"] == whole["classification"]) > 0.998
    assert np.mean(np.abs(found["HeightAboveGround"] - whole["HeightAboveGround"]) < 0.05) > 0.99


def test_a_survey_resumes_in_workers_and_reads_each_neighbour_once(run, town, model, monkeypatch):
    rows, read = cut_into_tiles(town.select(np.arange(0, len(town), 3))), []
    original = survey.SurveyTile._read
    monkeypatch.setattr(survey.SurveyTile, "_read", lambda *a: read.append(a[1]) or original(*a))
    command = f"segment tiles --tiles --model {model} --output-dir out --json"
    run(command)
    assert len(read) == len(set(read)) == 8
    before = {name: Path("out", name).read_bytes() for name in rows}
    Path("out/1.laz").unlink()
    Path("out/4.laz").unlink()
    reports = json_lines(run(f"{command} --skip-existing --jobs 2 --threads 2"))
    assert sum("skipped" in report for report in reports) == 7
    assert {name: Path("out", name).read_bytes() for name in rows} == before


def test_a_cluster_and_python_label_a_tile_as_one_process_does(run, town, model):
    distributed = pytest.importorskip("distributed")
    rows = cut_into_tiles(town.select(np.arange(0, len(town), 5)), 2)
    command = f"segment tiles --tiles --model {model} --height --output-dir"
    run(f"{command} here")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run(f"{command} there --cluster {cluster.scheduler_address}")
    mccli.segment_file("tiles/2.laz", "python.laz", model, tiles="tiles", height=True)
    assert all(Path("here", n).read_bytes() == Path("there", n).read_bytes() for n in rows)
    assert Path("python.laz").read_bytes() == Path("here/2.laz").read_bytes()


def test_tiles_may_be_of_any_format(run, town, model):
    cloud = mccli.PointCloud(town.xyz[::3])
    rows = cut_into_tiles(cloud, 2, "ply")
    run(f"segment tiles --tiles --model {model} --up z --output-dir out")
    assert agreement(reassembled("out", rows), mccli.segment(cloud, model, up="z")) > 0.995


def test_a_bad_tile_fails_alone_and_mixed_systems_are_refused(run, town, model):
    rows = cut_into_tiles(town.select(np.arange(0, len(town), 5)), 2)
    Path("tiles/0.laz").write_bytes(Path("tiles/0.laz").read_bytes()[:4000])
    command = f"segment tiles --tiles --model {model} --output-dir out"
    assert "1 of 4 files failed" in run(command, code=1).stderr
    assert sorted(path.name for path in Path("out").iterdir()) == list(rows)[1:]
    write_las("tiles/0.laz", town.select(np.arange(500)), crs="EPSG:32632")
    assert "project them to one" in run(f"{command} --overwrite", code=1).stderr
    assert "takes files" in run("segment --tiles -o a.laz", stdin=b"", code=2).stderr
    assert "cannot take --tiles" in run("segment tiles/1.laz --tiles --model parts", code=1).stderr


def test_kept_withheld_and_overlap_rows_keep_their_classes(run, town, model):
    old = np.array([0, 9, 12, 7, 6], np.uint8)[np.arange(len(town)) % 5]
    withheld = np.arange(len(town)) % 7 == 0
    write_las("a.laz", town, classification=old, withheld=withheld)
    run(f"segment a.laz --model {model} --classification -o plain.laz")
    run(f"segment a.laz --model {model} --keep water,7 -o kept.laz")
    plain, kept = mccli.read("plain.laz"), mccli.read("kept.laz")
    stays, is_kept = withheld | (old == 12), np.isin(old, (7, 9))
    assert (plain["classification"][stays] == old[stays]).all()
    assert np.mean(plain["classification"][~stays] == town["classification"][~stays]) > 0.9
    assert (kept["classification"] == np.where(is_kept, old, plain["classification"])).all()
    assert (kept["label"] == plain["label"]).all() and ((kept["label"] < 0) == withheld).all()
    assert "'300' is neither" in run("segment a.laz --keep 300", code=2).stderr


def test_old_point_formats_get_no_reserved_code_in_silence(run, folder, town, streamed):
    codes = {"ground": 11, "vegetation": 18, "building": 6}
    write_las("a.laz", town, 1)
    streamed()
    result = run(f"segment a.laz --model {variant(folder, codes=codes)} --classification -o b.laz")
    assert result.stderr.count("reserve the class 11") == 1
    assert set(np.unique(files.read("b.laz")["classification"])) - {1} == {6, 7, 11}


def test_plants_and_noise_get_their_codes_by_height():
    heights = np.array([0, 0.49, 0.51, 1.49, 1.51, np.nan, -3, 30, 5], np.float32)
    model = mccli.load_model("aerial")
    names = ["ground", *["vegetation"] * 5, "noise", "noise", "building"]
    labels = np.array([model.description.labels.index(name) for name in names], np.int32)
    assert asprs_codes(model, labels, heights).tolist() == [2, 3, 4, 4, 5, 5, 7, 18, 6]


def test_labels_left_out_do_not_compete(run, town, model, chair):
    every = label_names(mccli.segment(town, model, up="z"))
    result = mccli.segment(town, model, up="z", without="building,Water")
    names, is_other = label_names(result), ~np.isin(every, ["building", "water"])
    assert (every == "building").any() and not np.isin(names, ["building", "water"]).any()
    assert np.mean(names[is_other] == every[is_other]) > 0.999
    parts = json_lines(run("segment chair.ply --category chair --without leg --json"))[0]["labels"]
    assert "chair/seat" in (found := [part["name"] for part in parts]) and "chair/leg" not in found
    with pytest.raises(CloudError, match="no label 'dragon'; it has ground, "):
        mccli.segment(town, model, up="z", without=["dragon"])


@pytest.mark.parametrize(
    ("crs", "unit"), [("EPSG:32631", 1), ("EPSG:32631+6360", 1200 / 3937), ("EPSG:32631+5715", -1)]
)
def test_heights_are_above_the_true_ground_in_the_unit_of_z(folder, town, model, crs, unit):
    is_ground = town["classification"] == 2
    truth = height_above_ground(town.xyz, town.xyz[is_ground])
    write_las("a.laz", mccli.PointCloud(town.xyz / (1, 1, unit), town.fields), crs=crs)
    result = mccli.segment(mccli.read("a.laz"), model, height=True)
    assert np.mean(np.abs(result["HeightAboveGround"] * abs(unit) - truth) < 0.15) > 0.97
    assert np.mean((label_names(result) == "ground") == is_ground) > 0.98


def test_kept_ground_is_the_ground_that_heights_are_from(town, model):
    is_roof = town["classification"] == 6
    cloud = mccli.PointCloud(town.xyz, {"classification": np.where(is_roof, 2, 1).astype("u1")})
    result = mccli.segment(cloud, model, up="z", keep=2, height=True)
    assert np.median(np.abs(result["HeightAboveGround"][is_roof])) < 0.1
    with pytest.raises(CloudError, match="drop --height"):
        mccli.segment(shape_cloud("chair", 500), "parts", height=True)


def test_the_hint_at_classes_comes_once_and_only_for_las(run, town, model):
    few = town.select(np.arange(0, len(town), 10))
    write_las("a.laz", few)
    write_las("b.laz", few)
    for outputs, count in (("--output-dir laz", 1), ("--output-dir ply --format ply", 0)):
        told = run(f"segment a.laz b.laz --model {model} {outputs}").stderr
        assert told.count("--classification would") == count and "with --tiles" not in told


def test_the_table_and_the_legend_give_the_same_shares(run, town, model):
    points = town.xyz[::5].copy()
    points[::4] = np.nan
    mccli.write(points, "a.ply")
    table = run(f"segment a.ply --model {model} --up z -o b.ply").stderr
    result = mccli.read("b.ply")
    legend = color_points(result.select(result.finite()), "label", "z").entries
    rows = [line.split() for line in table.splitlines()]
    shown = {f"{row[1]}  {row[3]}" for row in rows if row[0].isdigit()}
    assert shown == {text for text, _ in legend} and len(shown) > 1
