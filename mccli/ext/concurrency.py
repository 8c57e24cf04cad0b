"""Runs independent jobs at once, which keeps the cores busy through each one's serial parts."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from mccli.ext import _cpu

T = TypeVar("T")


def side_by_side(jobs: Sequence[Callable[[], T]], most: int | None = None) -> list[T]:
    """Their results in order. At most `most` run at a time, and they share the core's threads."""
    threads = _cpu.thread_count()
    workers = min(threads, len(jobs), most or threads)
    if workers <= 1:
        return [job() for job in jobs]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers, "mccli", _cpu.set_thread_count, (threads // workers,))
    try:
        try:
            futures = [pool.submit(job) for job in jobs]
        except RuntimeError as error:  # there was no room for a thread's stack
            raise MemoryError from error
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
