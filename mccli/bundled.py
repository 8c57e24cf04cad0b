"""The networks that come with mccli: where their files are, and what their cards say."""

import tomllib
from pathlib import Path
from typing import Any

NAMES = ("classify", "parts", "rooms", "normals")

_PACKAGE = Path(__file__).parent
# An editable install reads the checkout's own folder.
_IS_CHECKOUT = (_PACKAGE.parent / "pyproject.toml").is_file() and not (_PACKAGE / "models").is_dir()
FOLDER = (_PACKAGE.parent if _IS_CHECKOUT else _PACKAGE) / "models"


def model_path(name_or_path: str | Path) -> Path:
    return FOLDER / f"{name_or_path}.safetensors" if name_or_path in NAMES else Path(name_or_path)


def recipe_path(task: str, network: str = "default") -> Path:
    return (FOLDER if network == "default" else FOLDER / "paper") / f"{task}.toml"


def refining_recipe_path(name: str) -> Path | None:
    """The recipe of a second run, which started from the result of the first."""
    path = FOLDER / "refine" / f"{name}.toml"
    return path if path.is_file() else None


def recipe_paths(name: str) -> list[Path]:
    """The recipes of every run behind a network, each starting from the result of the last."""
    second, later = refining_recipe_path(name), sorted(FOLDER.glob(f"refine/{name}.?.toml"))
    return [recipe_path(name), second, *later] if second else [recipe_path(name)]


def card(name: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / f"{name}.card.toml").read_text("utf-8"))
