"""Draw the manual's pictures again, by running its own commands on generated data.

Usage: python examples/draw_manual.py
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
GUIDE_SIZE, README_SIZE = (900, 800), (1510, 640)  # at most, in pixels


def pictures() -> Iterator[tuple[Path, list[str], tuple[int, int]]]:
    """Each one's file, the commands that draw it, and its size."""
    for name in ("town", "chair"):
        commands = [
            f"python examples/make_example.py {name} {name}.ply",
            f"mccli segment {name}.ply --preview {name}.png",
        ]
        yield ROOT / f"docs/{name}.png", commands, README_SIZE
    for guide in sorted(ROOT.glob("docs/guides/*.md")):
        before, name, _ = re.split(r"!\[.*\]\((.*)\)", guide.read_text())
        commands = "".join(re.findall(r"```sh\n(.*?)```", before, re.DOTALL)).splitlines()
        yield guide.with_name(name), commands, GUIDE_SIZE


def draw(target: Path, commands: list[str], size: tuple[int, int]) -> None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "examples").symlink_to(ROOT / "examples")
        for command in commands:
            print("$", command, flush=True)
            subprocess.run(
                command, shell=True, check=True, cwd=folder, env=os.environ | {"PATH": path}
            )
        picture = Image.open(Path(folder, target.name)).convert("RGB")
    picture.thumbnail(size, Image.Resampling.LANCZOS)
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2000).save(target, optimize=True)


if __name__ == "__main__":
    for arguments in pictures():
        draw(*arguments)
