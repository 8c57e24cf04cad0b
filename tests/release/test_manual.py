"""Runs the manual's examples: every `sh` and `python` block. `console` blocks are only shown."""

import re
import runpy
import shlex
from dataclasses import fields

import numpy as np
import pytest

import mccli
from mccli.cli.main import COMMANDS
from mccli.model.scene import FEATURES, Scene
from mccli.synthetic.generators import GENERATORS
from mccli.synthetic.shapes import shape_cloud, shape_mesh
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

from helpers import ROOT

GUIDES = sorted(ROOT.glob("docs/guides/*.md"))
REFERENCE = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = REFERENCE + GUIDES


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


@pytest.fixture
def follow(run, folder, monkeypatch):
    """Runs a page's commands. A training run that has a time limit gets one step."""

    def call(page):
        script = re.sub(r"--minutes \S+", "--minutes 1e-9", "".join(blocks(page, "sh")))
        if "mccli train" in script:
            monkeypatch.setattr("mccli.training.scenes.fit.GENERATED_CLOUDS", 1)
        for line in script.splitlines():
            piped = None
            for command in line.split(" | "):
                program, *words = shlex.split(command, comments=True)
                words = [n for w in words for n in (sorted(folder.glob(w)) if "*" in w else [w])]
                if program == "python":
                    runpy.run_path(ROOT / words[0])["main"](words[1:])
                else:
                    assert program == "mccli"
                    piped = run(words, stdin=piped).stdout_bytes

    return call


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_a_guide_runs_in_an_empty_folder_and_draws_its_picture(page, follow, folder):
    follow(page)
    (picture,) = re.findall(r"!\[.*\]\((.*)\)", page.read_text())
    assert (folder / picture).exists()


@pytest.mark.parametrize(
    "page", [p for p in REFERENCE if blocks(p, "sh")], ids=lambda page: page.name
)
def test_shell_examples(page, files, follow):
    follow(page)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name
)
def test_python_examples(page, files):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_every_page_is_listed(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page == PAGES[0] or f"({page.relative_to(ROOT).as_posix()})" in PAGES[0].read_text()


def test_the_code_that_the_architecture_names_exists():
    names = re.findall(
        r"`([\w/]+(?:/|\.py|\.h|\.cpp))`", (ROOT / "docs/architecture.md").read_text()
    )
    paths = [
        f"{path.as_posix()}{'/' * path.is_dir()}"
        for folder in ("mccli", "tests", "examples")
        for path in (ROOT / folder).rglob("*")
    ]
    assert len(names) > 50
    assert [
        n for n in names if "NAME" not in n and not any(p.endswith(f"/{n}") for p in paths)
    ] == []


def test_every_recipe_key_and_generator_is_in_the_manual():
    from mccli.training.realism import Realism
    from mccli.training.recipe import Recipe
    from mccli.training.variety import Variety

    keys = {key.name for table in (Recipe, Scene, Variety, Realism) for key in fields(table)}
    listed = set(re.findall(r"`\[?([\w-]+)\]?`", (ROOT / "docs/training.md").read_text()))
    assert {*keys, *GENERATORS, *FEATURES} - listed == {"earlier"}  # which no file holds


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_in_the_manual(run, command):
    manual = "".join(page.read_text() for page in PAGES)
    options = set(
        re.findall(r"^  (?:-\w, )?(--[\w-]+)", run(f"{command} --help").stdout, re.MULTILINE)
    )
    assert {option for option in options - {"--help"} if option not in manual} == set()
