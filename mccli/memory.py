"""How much memory there is, and the C allocator tuned for programs that own their process."""

import ctypes
import os
import sys
from functools import cache

from mccli import cgroup

BLOCK = 1 << 17  # rows worked on at a time, so that temporary arrays stay small
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def _call_glibc(function: str, *arguments: int) -> None:
    """Other C libraries lack these functions, and are left as they are."""
    if sys.platform == "linux" and (call := getattr(ctypes.CDLL(None), function, None)):
        call(*arguments)


def keep_freed_memory() -> None:
    """Stop glibc from handing each large tensor back, only to fault its pages in again."""
    _call_glibc("mallopt", _MMAP_THRESHOLD, 32 << 20)
    _call_glibc("mallopt", _TRIM_THRESHOLD, 512 << 20)
    _call_glibc("mallopt", _ARENA_MAX, 1)  # so that any thread can reuse what another has freed


def release_freed_memory() -> None:
    """Hand back the gaps that many tiles leave in glibc's heap."""
    _call_glibc("malloc_trim", 0)


@cache
def memory_bytes() -> int:
    """The machine's memory, or the container's if that is less."""
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong(8 << 20)  # stays if the firmware does not say
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return (kilobytes.value or 8 << 20) * 1024
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(installed, cgroup.memory_limit() or installed)
