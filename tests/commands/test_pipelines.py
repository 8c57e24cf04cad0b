import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import mccli
from mccli.cli.main import COMMANDS

from helpers import MCCLI, json_lines, read_bytes, sphere, to_bytes


def test_standard_input_is_recognised_and_standard_output_is_only_data(run):
    result = run("resample --count 10", stdin=to_bytes(sphere(50), "csv"))
    assert result.stdout_bytes.startswith(b"ply\nformat binary_little_endian")
    assert len(read_bytes(result.stdout_bytes)) == 10 and "10 of 50 points" in result.stderr
    quiet = run("convert - --format xyz -q", stdin=result.stdout_bytes)
    assert quiet.stderr == "" and len(quiet.stdout.splitlines()) == 10


def test_real_pipes(folder):
    mccli.write(sphere(3000).round(3), "in.laz")
    shell = "{0} poisson-sample in.laz --count 300 -o - --format laz | {0} convert -o out.xyz"
    subprocess.run(shell.format(" ".join(MCCLI)), shell=True, check=True)
    assert len(mccli.read("out.xyz")) == 300


def test_a_closed_pipe_ends_quietly(folder):
    mccli.write(sphere(100_000), "in.ply")
    command = [*MCCLI, "convert", "in.ply", "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_one_line(chair):
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            [*MCCLI, "convert", "chair.ply", "-o", "-"], stdout=full, stderr=subprocess.PIPE
        )
    assert (done.returncode, done.stderr) == (
        1,
        b"error: standard output: no space left on device\n",
    )


def test_a_terminal_is_neither_read_nor_filled_with_binary(chair):
    ends = pty.openpty()
    for arguments, stream in (
        (["resample"], "stdin"),
        (["resample", "chair.ply", "-o", "-"], "stdout"),
    ):
        assert (
            subprocess.run(
                [*MCCLI, *arguments], stderr=subprocess.DEVNULL, **{stream: ends[1]}
            ).returncode
            == 2
        )
    for end in ends:
        os.close(end)


def test_light_commands_do_not_import_torch(chair):
    script = """
import sys
from mccli.cli.main import cli
for line in ("--help", "--version", "info chair.ply", "resample chair.ply --protocol occlusion",
             "poisson-sample chair.ply", "preview chair.ply", "models"):
    assert not cli(line.split(), standalone_mode=False), line
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("source", "options", "written"),
    [
        ("a.PCD", "", "a.poisson.PCD"),
        ("a.b.xyz.gz", "", "a.b.poisson.xyz.gz"),
        ("a.xyz", "--format csv", "a.poisson.csv"),
        ("a.pts", "", "a.poisson.pts"),
        ("a.pts", "--mark", "a.poisson.ply"),
        ("a.xyz", "--output-dir new/deep", "new/deep/a.xyz"),
        ("a.xyz", "-o b.dat --format npy", "b.dat"),
    ],
)
def test_where_a_result_goes(run, folder, source, options, written):
    mccli.write(sphere(30), source)
    run(f"poisson-sample {source} {options}")
    assert {str(p.relative_to(folder)) for p in folder.rglob("*") if p.is_file()} == {
        source,
        written,
    }
    assert len(mccli.read(written)) > 20


def test_an_existing_file_needs_overwrite(run, chair, folder):
    result = folder / "chair.resampled.ply"
    result.write_text("mine")
    assert "--overwrite" in run("resample chair.ply", code=1).stderr
    assert json_lines(run("resample chair.ply --skip-existing --json"))[0]["skipped"]
    assert result.read_text() == "mine"
    run("resample chair.ply --overwrite")
    assert len(mccli.read(result)) == len(chair)


@pytest.mark.parametrize(
    "command",
    [
        "resample chair.ply chair.ply",
        "resample chair.ply other.ply -o one.ply",
        "resample chair.ply -o - --json",
        "resample chair.ply -o a.stl",
        "resample chair.ply -o a.unknown",
        "resample chair.ply --view 0,0,0",
        "resample chair.ply --overwrite --skip-existing",
        "convert chair.ply -o a.las --encoding ascii",
        "poisson-sample chair.ply --radius nan",
        "poisson-sample chair.ply --radius 1 --count 2",
        "predict-normals chair.ply --orient up --viewpoint 0,0,0",
    ],
)
def test_wrong_usage_exits_2_and_writes_nothing(run, chair, folder, command):
    run(command, code=2)
    assert [path.name for path in folder.iterdir()] == ["chair.ply"]


def test_a_folder_that_cannot_be_written_is_named(run, chair):
    assert "missing does not exist" in run("convert chair.ply -o missing/a.ply", code=1).stderr
    assert "chair.ply/below" in run("convert chair.ply --output-dir chair.ply/below", code=1).stderr


def test_info(run, folder):
    (folder / "a.csv").write_text("x,y,z,name\n1,2,3,a\n4,-5,6.5,b\nnan,99,0,c\n")
    (folder / "none.ply").write_bytes(to_bytes(np.empty((0, 3)), "ply"))
    first, empty = json_lines(run("info a.csv none.ply --json"))
    expected = {
        "file": "a.csv",
        "format": "csv",
        "points": 3,
        "min": [1, -5, 3],
        "max": [4, 2, 6.5],
    }
    assert first.items() >= (expected | {"fields": ["x", "y", "z", "name"]}).items()
    assert (empty["points"], empty["min"]) == (0, None)
    assert "3 (1 not finite)" in run("info a.csv").stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_help_teaches_by_example(run, command):
    assert f"\n  mccli {command}" in run(f"{command} --help").stdout


def test_shell_completion(run):
    assert "_MCCLI_COMPLETE=bash_complete" in run("completion bash").stdout
    asked = {
        "_MCCLI_COMPLETE": "bash_complete",
        "COMP_WORDS": "mccli resample --protocol la",
        "COMP_CWORD": "3",
    }
    assert (
        subprocess.check_output(MCCLI, env=os.environ | asked, text=True).strip() == "plain,lambert"
    )


@pytest.mark.parametrize("closed", ["stdout", "stderr"])
def test_a_batch_is_finished_when_nobody_reads_its_reports(folder, closed):
    names = [f"{number}.ply" for number in range(9)]
    for name in names:
        mccli.write(sphere(50), name)
    reading, writing = os.pipe()
    os.close(reading)
    command = [
        *MCCLI,
        "resample",
        *names,
        "--output-dir",
        "out",
        *["--json"] * (closed == "stdout"),
    ]
    assert subprocess.run(command, **{closed: writing}).returncode == 0
    os.close(writing)
    assert sorted(os.listdir("out")) == names


@pytest.mark.parametrize("module", ["click", "numpy"])
def test_ctrl_c_during_start_up_is_one_word(module):
    script = f"""
import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda e, a: e == "import" and a[0] == "{module}" and os.kill(os.getpid(), 2))
runpy.run_module("mccli", run_name="__main__")
"""
    done = subprocess.run([MCCLI[0], "-c", script, "info", "a.ply"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"interrupted\n")


def test_slips_on_the_command_line_get_a_hint(run, chair, folder):
    assert "Did you mean 'segment'?" in run("segmnet chair.ply", code=2).stderr
    assert "Did you mean 'predict-normals'?" in run("normals chair.ply", code=2).stderr
    assert "chair.ply -o out.las" in run("convert chair.ply out.las", code=2).stderr
    assert "chair.ply -o out.las" in run("resample chair.ply out.las", code=1).stderr
    (folder / "photo.jpg").touch()
    assert "passed over 1 file in no format that mccli reads (.jpg)" in run("info .").stderr


def test_the_summary_counts_the_rows_that_were_written(run):
    mccli.write(np.array([[1, 2, 3], [np.nan, 0, 0]]), "a.ply")
    assert "1 of 2 points" in run("convert a.ply -o a.las").stderr
