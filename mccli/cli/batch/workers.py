"""Where jobs run: here, in local processes, or on a Dask cluster. Reports come back in order."""

import os
import signal
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import chdir
from typing import Any

from mccli import ext
from mccli.cli.batch.plan import STANDARD, Job
from mccli.cli.batch.work import Assignment, Report, work
from mccli.errors import MccliError
from mccli.io.atomic import remove_partial_files
from mccli.memory import keep_freed_memory
from mccli.progress import log

Reports = Generator[Report, None, None]
CONNECT_SECONDS = 10
_one_at_a_time = threading.Lock()


def reports_for(jobs: list[Job], assignment: Assignment) -> Reports:
    inputs = assignment.inputs
    processes = min(inputs.jobs, len(jobs), ext.thread_count())
    if inputs.cluster and jobs:
        return _on_cluster(jobs, assignment, inputs.cluster)
    if processes > 1 and all(job.source != STANDARD and not job.source.is_fifo() for job in jobs):
        return _in_processes(jobs, assignment, processes)
    return (work(job, assignment) for job in jobs)


def _start_process(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    keep_freed_memory()
    ext.set_threads(threads)


def _lost(job: Job) -> Report:
    return Report(error=f"{job.label}: its worker died, perhaps for lack of memory")


def _in_processes(jobs: list[Job], assignment: Assignment, processes: int) -> Reports:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    threads, done, alone = ext.thread_count() // processes, 0, False
    while done < len(jobs):
        # After a crash the next job runs alone, which tells whether it was the cause.
        batch = jobs[done : done + 1] if alone else jobs[done:]
        pool = ProcessPoolExecutor(
            processes, multiprocessing.get_context("spawn"), _start_process, (threads,)
        )
        try:
            for future in [pool.submit(work, job, assignment) for job in batch]:
                yield future.result()
                done += 1
            alone = False
        except BrokenProcessPool:
            if alone:
                yield _lost(jobs[done])
                done += 1
            alone = not alone
        finally:
            for child in multiprocessing.active_children():
                child.kill()
            pool.shutdown(cancel_futures=True)
            remove_partial_files(job.output for job in batch if job.output)


def _work_in(folder: str, job: Job, assignment: Assignment) -> Report:
    """A worker's threads share one working folder and one set of warnings, so they take turns."""
    from distributed import get_worker

    with _one_at_a_time, chdir(folder):
        ext.set_threads(get_worker().state.nthreads)
        return work(job, assignment)


def _on_cluster(jobs: list[Job], assignment: Assignment, address: str) -> Reports:
    try:
        import distributed
    except ImportError as error:
        raise MccliError("--cluster needs Dask: pip install distributed") from error
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MccliError(f"no Dask scheduler answers at {address}") from error
    try:
        if not client.nthreads():
            log.info("waiting for a worker to join %s", address)
        futures = [
            client.submit(_work_in, os.getcwd(), job, assignment, pure=False) for job in jobs
        ]
        for job, future in zip(jobs, futures, strict=True):
            try:
                yield future.result()
            except dask.KilledWorker:
                yield _lost(job)
            except (OSError, ImportError) as error:
                yield Report(error=f"{job.label}: a worker lacks mccli or this folder: {error}")
            except CancelledError as error:
                raise MccliError(
                    f"lost the scheduler at {address}; --skip-existing resumes"
                ) from error
    finally:
        client.close()
        remove_partial_files(job.output for job in jobs if job.output)
