"""The networks that come with mccli: where their files are, and what their cards say."""

import json
import tomllib
from pathlib import Path
from typing import Any

# Each network's task. The kinds of scene differ only in their recipes.
TASK_OF = {
    "classify": "classify",
    "parts": "parts",
    "rooms": "scenes",
    "aerial": "scenes",
    "streets": "scenes",
    "normals": "normals",
    "auto": "choice",
    "locator": "locator",
}
NAMES = tuple(TASK_OF)
PAPERS = ("paper", "paper-flat", "pointnet2")  # the networks that train by the paper's recipes

_PACKAGE = Path(__file__).parent
# An editable install reads the checkout's own folder.
_IS_CHECKOUT = (_PACKAGE.parent / "pyproject.toml").is_file() and not (_PACKAGE / "models").is_dir()
FOLDER = (_PACKAGE.parent if _IS_CHECKOUT else _PACKAGE) / "models"


def model_path(name_or_path: str | Path) -> Path:
    return FOLDER / f"{name_or_path}.safetensors" if name_or_path in NAMES else Path(name_or_path)


def recipe_path(task: str, network: str = "default") -> Path:
    return (FOLDER / "paper" if network in PAPERS else FOLDER) / f"{task}.toml"


def recipe_paths(name: str) -> list[Path]:
    return [recipe_path(name)]


def names_for(*tasks: str) -> tuple[str, ...]:
    return tuple(name for name, task in TASK_OF.items() if task in tasks)


def description(name_or_path: str) -> dict[str, Any]:
    """A model file's header, read without torch. It is empty for a file that is no model."""
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(model_path(name_or_path), "np") as file:
            header = json.loads((file.metadata() or {}).get("mccli.model", "{}"))
    except (OSError, SafetensorError, ValueError):
        return {}
    return header if isinstance(header, dict) else {}


def weights(name: str) -> dict[str, Any]:
    """A bundled network's state, as NumPy arrays."""
    from safetensors.numpy import load_file

    stored = load_file(model_path(name))
    return {key.removeprefix("network."): array for key, array in stored.items()}


def card(name: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / f"{name}.card.toml").read_text("utf-8"))
