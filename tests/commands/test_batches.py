import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import mccli
from mccli.cli.start import BRIEF_SPINNING
from mccli.model import loading
from mccli.model.file import Model

from helpers import MCCLI, json_lines, sphere

NAMES = ["scans/a.ply", "scans/b.xyz", "scans/deep/a.ply"]


@pytest.fixture
def scans(folder):
    (folder / "scans/deep").mkdir(parents=True)
    (folder / "scans/photo.jpg").write_bytes(b"\xff\xd8")
    for seed, name in enumerate(NAMES):
        mccli.write(sphere(400, seed), name)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_the_others(run, scans, folder, jobs):
    (folder / "scans/b.xyz").write_text("1 2\n")
    result = run(
        f"resample scans gone.ply --count 9 --output-dir out --json --jobs {jobs} --threads 2",
        code=1,
    )
    reports = json_lines(result)
    assert [report["file"] for report in reports] == [*NAMES, "gone.ply"]
    assert ["error" in report for report in reports] == [False, True, False, True]
    assert (
        "error: scans/b.xyz: " in result.stderr and "error: gone.ply: no such file" in result.stderr
    )
    assert [len(mccli.read(name)) for name in ("out/a.ply", "out/deep/a.ply")] == [9, 9]


def test_inputs_from_a_list(run, scans, folder):
    (folder / "list").write_bytes("\r\n".join(NAMES[::-1]).encode("utf-8-sig"))
    assert [report["file"] for report in json_lines(run("info --files-from list --json"))] == NAMES[
        ::-1
    ]
    assert len(json_lines(run("info --files-from - --json", stdin="\0".join(NAMES)))) == 3


@pytest.mark.parametrize("options", ["", "--output-dir scans/out"])
def test_a_second_run_does_not_feed_on_the_first(run, scans, folder, options):
    run(f"resample scans {options}")
    before = set(folder.rglob("*"))
    reports = json_lines(run(f"resample scans {options} --skip-existing --json"))
    assert [report.get("skipped") for report in reports] == [True] * 3
    assert set(folder.rglob("*")) == before


def test_two_inputs_with_one_output_are_refused_before_any_work(run, scans, folder):
    result = run(f"resample {' '.join(NAMES)} --output-dir out", code=2)
    assert "scans/a.ply and scans/deep/a.ply" in result.stderr and not (folder / "out").exists()


@pytest.mark.filterwarnings("ignore::mccli.errors.MccliWarning")
def test_a_batch_loads_its_network_once(run, scans, monkeypatch):
    loading._load.cache_clear()
    loads, load = [], Model.load
    monkeypatch.setattr(Model, "load", lambda path: loads.append(path) or load(path))
    assert len(run("classify scans").stdout.splitlines()) == 3
    assert len(loads) == 1


def test_ctrl_c_leaves_no_partial_file(folder):
    mccli.write(sphere(3_000_000), "big.ply")
    with subprocess.Popen(
        [*MCCLI, "convert", "big.ply", "-o", "big.xyz"],
        stderr=subprocess.PIPE,
        # A suite that runs as a shell's background job would pass on an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: any(folder.glob(".*.part")))
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"interrupted\n", 130)
    assert [path.name for path in folder.iterdir()] == ["big.ply"]


def _start(stack, *arguments):
    command = [
        Path(sys.executable).with_name("dask"),
        *arguments,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    command += ["--dashboard-address", "127.0.0.1:0"]
    process = stack.enter_context(subprocess.Popen(command, cwd="/", stderr=subprocess.DEVNULL))
    stack.callback(process.kill)
    return process


def _writes_a_partial_file(process):
    files = Path(f"/proc/{process.pid}/fd")
    try:
        return any(os.readlink(link).endswith(".part") for link in files.iterdir())
    except FileNotFoundError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="watches the worker through /proc")
def test_a_cluster_finishes_the_batch_when_a_worker_is_killed_midway(folder):
    pytest.importorskip("distributed")
    (folder / "in").mkdir()
    for number in range(10):
        mccli.write(sphere(150_000, number), f"in/{number}.ply")
    with ExitStack() as stack:
        card = folder / "scheduler.json"
        _start(stack, "scheduler", "--port", "0", "--scheduler-file", card)
        (address,) = wait_for(
            lambda: card.exists() and re.findall(r"tcp://127\.0\.0\.1:\d+", card.read_text())
        )
        worker = [
            "worker",
            address,
            "--nthreads",
            "1",
            "--no-nanny",
            "--local-directory",
            folder / "dask",
        ]
        victim = _start(stack, *worker)
        command = [
            *MCCLI,
            "convert",
            "in",
            "--format",
            "xyz",
            "--output-dir",
            "out",
            "--cluster",
            address,
        ]
        batch = stack.enter_context(subprocess.Popen(command))
        stack.callback(batch.kill)
        wait_for(lambda: any(folder.glob("out/*.xyz")) and _writes_a_partial_file(victim))
        victim.kill()
        assert len(list(folder.glob("out/*.xyz"))) < 10
        _start(stack, *worker)
        assert batch.wait(120) == 0
    assert sorted(os.listdir("out")) == [f"{number}.xyz" for number in range(10)]
    for number in range(10):
        assert (mccli.read(f"out/{number}.xyz").xyz == sphere(150_000, number)).all()


@pytest.mark.parametrize("own", [{}, {"OMP_WAIT_POLICY": "active"}, {"GOMP_SPINCOUNT": "7"}])
def test_idle_threads_sleep_soon_unless_the_user_says_otherwise(own):
    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(("OMP_", "GOMP_", "KMP_"))
    }
    environment |= own | {"OMP_DISPLAY_ENV": "verbose"}
    shown = subprocess.run([*MCCLI, "--version"], env=environment, capture_output=True, text=True)
    if "GOMP_SPINCOUNT" not in shown.stderr:
        pytest.skip("the core was built without GNU OpenMP")
    assert (f"GOMP_SPINCOUNT = '{BRIEF_SPINNING['GOMP_SPINCOUNT']}'" in shown.stderr) == (not own)
