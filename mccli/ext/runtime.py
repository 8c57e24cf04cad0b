"""Threads, instruction sets and back ends."""

import importlib
import os
import sys
from functools import cache
from types import ModuleType

from mccli import cgroup
from mccli.ext import _cpu

_requested_threads: int | None = None
# OpenMP counts the host's cores, and threads beyond a container's share only wait for each other.
_most_threads = None if os.environ.get("OMP_NUM_THREADS") else cgroup.cpu_limit()


def thread_count() -> int:
    return int(_cpu.thread_count())


def set_threads(count: int) -> None:
    """Set the threads of the core and of torch, whether or not torch is loaded yet."""
    global _requested_threads
    if count < 1:
        raise ValueError("the thread count must be at least 1")
    _requested_threads = count
    share_threads_with_torch()


def share_threads_with_torch() -> None:
    count = _requested_threads or (_most_threads and min(_most_threads, thread_count()))
    if not count:
        return
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(count)
    _cpu.set_thread_count(count)


share_threads_with_torch()


def instruction_sets() -> list[str]:
    """The instruction sets that this processor runs, the best last."""
    return list(_cpu.instruction_sets())


def instruction_set() -> str:
    return str(_cpu.instruction_set())


def use_instruction_set(name: str) -> None:
    _cpu.use_instruction_set(name)


@cache
def cuda_module() -> ModuleType | None:
    """The CUDA back end, if this build has one."""
    try:
        return importlib.import_module("mccli.ext._cuda")
    except ModuleNotFoundError:
        return None


def why_no_cuda() -> str | None:
    """What keeps the core from using a GPU, or None if nothing does."""
    module = cuda_module()
    if module is None:
        return "this build has no CUDA back end; reinstall mccli with nvcc on the PATH"
    return str(module.why_unusable()) or None
