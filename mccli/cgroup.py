"""The limits that a container or a batch scheduler sets on this process, by Linux's cgroups."""

import math
from collections.abc import Iterator
from pathlib import Path

PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _folders(controller: str) -> Iterator[Path]:
    """This process's group and those above it, whose limits hold too, in versions 1 and 2."""
    groups: dict[str, Path] = {}  # by controller; version 2 has one group for all, under no name
    for line in _text(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), Path(group))
    for line in _text(PROCESS / "mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] == "cgroup2":
            own = groups.get("")
        elif system[0] == "cgroup" and controller in system[-1].split(","):
            own = groups.get(controller)
        else:
            continue
        root, place = mount[3:5]  # a container mounts only its own part of the tree
        inner = own.relative_to(root) if own and own.is_relative_to(root) else Path()
        yield from (place / group for group in (inner, *inner.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The positive numbers in these files. No limit is written as "max" or -1."""
    words = " ".join(_text(folder / name) for name in names).split()
    return [int(word) for word in words if word.isdigit() and int(word)]


def cpu_limit() -> int | None:
    """How many cores' worth of time the process may use, rounded up."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    shares = (_numbers(folder, *names) for folder in _folders("cpu"))
    return min((math.ceil(s[0] / s[1]) for s in shares if len(s) == 2), default=None)


def memory_limit() -> int | None:
    """In bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    return min((n for folder in _folders("memory") for n in _numbers(folder, *names)), default=None)
