"""Time, memory and hardware."""

import ctypes
import importlib
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from mccli import __version__, ext
from mccli.errors import MccliError

T = TypeVar("T")
MCCLI = (sys.executable, "-m", "mccli")
ENOUGH_SECONDS = 4  # a slow step is not repeated past this


def rival(name: str) -> Any:
    """Another library, or None if it is not installed or does not load."""
    try:
        return importlib.import_module(name)
    except Exception:  # Open3D raises a bare Exception when it was built for another torch
        return None


def timed(step: Callable[[], T], repeats: int) -> tuple[float, T]:
    """The best time of several, and the result."""
    torch, times = sys.modules.get("torch"), list[float]()
    while True:
        start = time.perf_counter()
        result = step()
        if torch and torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
        if len(times) >= repeats or (sum(times) > ENOUGH_SECONDS and len(times) > 1):
            return min(times), result
        del result


def _status_megabytes(key: str) -> float:
    return int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def peak_megabytes(step: Callable[[], object]) -> float | None:
    """How far the step raises this process's resident memory. Only Linux with glibc can tell."""
    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, AttributeError):
        return None
    before = _status_megabytes("VmRSS")
    step()
    return round(_status_megabytes("VmHWM") - before, 1)


# A child inherits its parent's peak memory, so a small process stands between and reports.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def run_program(arguments: Sequence[object], repeats: int = 1) -> tuple[float, float]:
    """A whole program's best time, and its peak memory in megabytes."""
    environment = os.environ | {
        "QT_QPA_PLATFORM": "offscreen",
        "OMP_NUM_THREADS": str(ext.thread_count()),
    }
    command = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, arguments)]
    runs: list[tuple[float, float]] = []
    while len(runs) < repeats and sum(seconds for seconds, _ in runs) < 3 * ENOUGH_SECONDS:
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise MccliError(f"{arguments[0]} failed: {done.stderr.strip()[-200:]}")
        seconds, memory = map(float, done.stdout.split())
        runs.append((seconds, round(memory / (2**20 if sys.platform == "darwin" else 1024))))
    return min(runs)


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return {
        "processor": names[0] if names else platform.processor() or platform.machine(),
        "threads": ext.thread_count(),
        "instruction_set": ext.instruction_set(),
        "mccli": __version__,
    }
