import logging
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
from mccli import cgroup, memory
from mccli.cli.batch.plan import Inputs, Job, Outputs
from mccli.cli.batch.work import Assignment
from mccli.cli.batch.workers import reports_for
from mccli.cli.start import BRIEF_SPINNING
from mccli.io.atomic import whole_file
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
    assert "passed over 3 results" in run(f"resample scans {options} --skip-existing").stderr


def test_an_output_folder_may_lie_above_the_inputs(run, scans, folder):
    run("poisson-sample scans --output-dir .")
    assert all((folder / name.removeprefix("scans/")).exists() for name in NAMES)


def test_a_folder_can_be_converted_into_itself(run, folder):
    (folder / "scans").mkdir()
    mccli.write(sphere(9), "scans/a.xyz")
    run("convert scans --format ply --output-dir scans")
    assert len(mccli.read("scans/a.ply")) == 9


def test_a_batch_with_nothing_to_do_says_so(run):
    assert "nothing to do" in run("resample --files-from -", stdin="").stderr


def test_an_unreadable_or_empty_folder_is_named_and_the_rest_is_done(run, scans, monkeypatch):
    def scandir(path, real=os.scandir):  # permissions do not stop root
        if str(path).endswith("deep"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    os.mkdir("empty")
    monkeypatch.setattr(os, "scandir", scandir)
    result = run("poisson-sample empty scans --output-dir out --json", code=1)
    assert "error: scans/deep: cannot read the folder: permission denied" in result.stderr
    assert "error: empty: the folder holds no file" in result.stderr
    assert sorted(os.listdir("out")) == ["a.ply", "b.xyz"] and len(json_lines(result)) == 4


@pytest.mark.parametrize("command", ["info", "resample", "resample --output-dir out"])
def test_a_bad_path_is_named_and_the_rest_is_done(run, scans, command):
    os.symlink("gone/away.ply", "dangling.ply")
    os.symlink("loop.ply", "loop.ply")
    result = run(f"{command} dangling.ply loop.ply {'n' * 300}.ply scans/a.ply --json", code=1)
    dangling, loop, long, good = json_lines(result)
    assert dangling["error"] == "dangling.ply: it is a link to gone/away.ply, which does not exist"
    assert loop["error"] == "loop.ply: too many levels of symbolic links"
    assert long["error"].endswith("n.ply: file name too long") and good["points"] == 400


@pytest.mark.parametrize(
    ("target", "cause"), [("gone/a.ply", "gone does not exist"), ("link.ply", "too many levels")]
)
def test_an_output_that_is_a_bad_link_is_named(run, scans, target, cause):
    os.symlink(target, "link.ply")
    message = run("resample scans/a.ply -o link.ply", code=1).stderr
    assert "link.ply: cannot write" in message and cause in message


def test_files_share_a_view_unless_each_is_to_have_its_own(run, scans):
    def views(words):
        result = run(f"resample {words} --protocol split --output-dir out --overwrite --json")
        return [tuple(report["view"]) for report in json_lines(result)]

    own = views("scans --view-per-file")
    assert len(set(views("scans"))) == 1 and len(set(own)) == 3
    assert views("scans/b.xyz --view-per-file") == own[1:2]
    assert not set(views("scans --view-per-file --seed 1")) & set(own)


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


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_partial_file(folder, name):
    number = getattr(signal, name)
    mccli.write(sphere(3_000_000), "big.ply")
    with subprocess.Popen(
        [*MCCLI, "convert", "big.ply", "-o", "big.xyz"],
        stderr=subprocess.PIPE,
        # A suite that runs as a shell's background job would pass on an ignored signal.
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: any(folder.glob(".*.part")))
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == (b"interrupted\n", 130)
    assert [path.name for path in folder.iterdir()] == ["big.ply"]


def test_workers_end_with_a_parent_that_is_killed(folder):
    mccli.write(sphere(3_000_000), "a.ply")
    os.link("a.ply", "b.ply")
    words = "convert a.ply b.ply --format xyz --output-dir out --jobs 2 --threads 2"
    with subprocess.Popen([*MCCLI, *words.split()], stderr=subprocess.PIPE) as process:
        wait_for(lambda: any(folder.glob("out/.*.part")))
        process.kill()
        process.communicate(timeout=60)  # the workers hold the pipe open while they live
    assert os.listdir("out") == []


@pytest.mark.parametrize(
    ("command", "name"), [("resample", "out.ply"), ("select --split-by x", "out.7.ply")]
)
def test_a_rerun_removes_only_what_a_dead_run_left(run, folder, command, name):
    mccli.write(sphere(3).round(), "in.ply")
    dead, unrelated = folder / f".{name}.0123abcd.part", folder / ".film.mp4.0123abcd.part"
    dead.touch()
    unrelated.touch()
    with whole_file(folder / name) as live:
        run(f"{command} in.ply -o out.ply")
        assert set(folder.glob(".*.part")) == {unrelated, Path(live.name).absolute()}


def test_a_file_that_kills_its_dask_worker_fails_alone(folder):
    distributed = pytest.importorskip("distributed")
    import dask

    def count_or_die(cloud):
        return None, {"points": len(cloud) if len(cloud) != 2 else os._exit(1)}

    jobs = [Job(f"{size}.ply", Path(f"{size}.ply"), Path()) for size in range(1, 8)]
    for size, job in enumerate(jobs, 1):
        mccli.write(sphere(size), job.source)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
    ):
        inputs = Inputs(cluster=cluster.scheduler_address)
        reports = list(reports_for(jobs, Assignment(count_or_die, inputs, Outputs(), logging.INFO)))
    assert [report.facts.get("points") for report in reports] == [1, None, 3, 4, 5, 6, 7]
    assert "2.ply: its worker died" in reports[1].error


CONTAINERS = {
    "version 2, limited above": {
        "cgroup": "0::/pod/job",
        "mountinfo": "1 1 0:1 / {0}/all rw shared:4 - cgroup2 cgroup2 rw",
        "all/pod/cpu.max": "250000 100000",
        "all/pod/memory.max": "300000000",
        "all/pod/job/cpu.max": "max 100000",
        "all/pod/job/memory.max": "max",
    },
    "version 1, mounted in part": {
        "cgroup": "4:memory:/docker/7\n2:cpu,cpuacct:/docker/7\n0::/",
        "mountinfo": "1 1 0:1 /docker/7 {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        "2 1 0:2 /docker/7 {0}/memory rw - cgroup cgroup rw,memory",
        "cpu/cpu.cfs_quota_us": "150000",
        "cpu/cpu.cfs_period_us": "50000",
        "memory/memory.limit_in_bytes": "300000000",
    },
}


def _make_container(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.format(folder) + "\n")


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_containers_limits_are_found(folder, monkeypatch, kind):
    monkeypatch.setattr(cgroup, "PROCESS", folder)
    assert (cgroup.cpu_limit(), cgroup.memory_limit()) == (None, None)
    _make_container(folder, CONTAINERS[kind])
    assert (cgroup.cpu_limit(), memory.memory_bytes.__wrapped__()) == (3, 300_000_000)


@pytest.mark.parametrize(("own", "threads"), [("", 1), ("5", 5)])
def test_threads_keep_to_a_containers_share_unless_they_are_set(folder, own, threads):
    _make_container(folder, CONTAINERS["version 2, limited above"] | {"all/cpu.max": "1 2"})
    script = (
        "import pathlib; from mccli import cgroup; cgroup.PROCESS = pathlib.Path();"
        "from mccli import ext; raise SystemExit(10 + ext.thread_count())"
    )
    environment = {k: v for k, v in (os.environ | {"OMP_NUM_THREADS": own}).items() if v}
    assert (
        subprocess.run([sys.executable, "-c", script], env=environment).returncode == 10 + threads
    )


def _start(stack, *arguments):
    command = [
        *(sys.executable, "-m", "dask"),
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
