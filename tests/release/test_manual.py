"""Runs the manual's examples: every `sh` and `python` block. `console` blocks are only shown."""

import re
import shlex

import numpy as np
import pytest

import mccli
from mccli.cli.main import COMMANDS
from mccli.synthetic.shapes import shape_cloud, shape_mesh
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture
def files(folder):
    chair = shape_cloud("chair", 2500).xyz.round(4)
    for name in ("scans", "my-data/chair", "my-data/table", "tiles"):
        (folder / name).mkdir(parents=True)
    for name in ("scan.ply", "scans/a.ply", "scans/b.ply"):
        mccli.write(chair, name)
    mccli.write(shape_cloud("room", 8000).xyz, "office.ply")
    for seed, name in enumerate(("tile.laz", "tiles/a.laz", "tiles/b.laz")):
        town = town_survey(60, 2, seed)
        del town.fields["label"]
        mccli.write(town.with_metadata(label_names={}), name)
    sweep = street_scan(np.random.default_rng(0), "city", 3).xyz
    np.column_stack([sweep, np.linspace(0, 1, len(sweep))]).astype("f4").tofile("sweep.bin")
    (folder / "orchard.toml").write_text(blocks(ROOT / "docs/training.md", "toml")[0])
    mccli.write(shape_mesh("table"), "mesh.ply")
    (folder / "survey.txt").write_text("17 5123456.1 612345.2 10.3\n21 5123457.4 612346.5 11.6\n")
    for shape, first in (("chair", 0), ("table", 4)):
        for seed in range(2):
            cloud = shape_cloud(shape, 300, seed)
            mccli.write(
                mccli.PointCloud(cloud.xyz, {"label": cloud["label"] + first}),
                f"my-data/{shape}/{seed}.ply",
            )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda page: page.name)
def test_shell_examples(page, files, run, folder):
    for line in "".join(blocks(page, "sh")).splitlines():
        piped = None
        for command in line.split(" | "):
            program, *words = shlex.split(command, comments=True)
            words = [n for w in words for n in (sorted(folder.glob(w)) if "*" in w else [w])]
            assert program == "mccli"
            piped = run(words, stdin=piped).stdout_bytes


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name
)
def test_python_examples(page, files):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def test_links_lead_somewhere_and_every_page_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_in_the_manual(run, command):
    manual = "".join(page.read_text() for page in PAGES)
    options = set(
        re.findall(r"^  (?:-\w, )?(--[\w-]+)", run(f"{command} --help").stdout, re.MULTILINE)
    )
    assert {option for option in options - {"--help"} if option not in manual} == set()
