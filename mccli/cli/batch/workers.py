"""Where jobs run: here, in local processes, or on a Dask cluster. Reports come back in order."""

import os
import signal
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import chdir
from typing import Any

from mccli import ext
from mccli.cli import signals
from mccli.cli.batch.plan import STANDARD, Job
from mccli.cli.batch.work import Assignment, Report, work
from mccli.errors import MccliError
from mccli.io.atomic import is_stream, remove_own_partial_files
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
    if processes > 1 and all(job.source != STANDARD and not is_stream(job.source) for job in jobs):
        return _in_processes(jobs, assignment, processes)
    return (work(job, assignment) for job in jobs)


def _start_process(threads: int) -> None:
    for number in set(signals.STOPPING) - {signal.SIGTERM}:
        signal.signal(number, signal.SIG_IGN)  # a terminal signals us all; the parent stops us
    threading.Thread(target=_end_with_parent, daemon=True).start()
    keep_freed_memory()
    ext.set_threads(threads)


def _end_with_parent() -> None:
    """A parent that is killed outright cannot stop its workers."""
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        remove_own_partial_files()
        os._exit(1)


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
        yield from _from_client(dask, client, jobs, assignment)
    except CancelledError as error:
        raise MccliError(f"lost the scheduler at {address}; --skip-existing resumes") from error
    finally:
        client.close()


def _from_client(dask: Any, client: Any, jobs: list[Job], assignment: Assignment) -> Reports:
    def submit(job: Job) -> Any:
        return client.submit(_work_in, os.getcwd(), job, assignment, pure=False)

    def report_of(future: Any, job: Job) -> Report | None:
        try:
            report: Report = future.result()
        except dask.KilledWorker:
            return None
        except (OSError, ImportError) as error:
            return Report(error=f"{job.label}: a worker lacks mccli or this folder: {error}")
        finally:
            future.release()  # or Dask would do the job again if its worker died later
        return report

    numbers = {submit(job): number for number, job in enumerate(jobs)}
    finished = dask.as_completed(numbers, loop=client.loop)
    reports: dict[int, Report | None] = {}
    for number, job in enumerate(jobs):
        # Dask blames a death on every job that was queued on the worker. So such a job waits for
        # the rest, and then runs alone, which tells whether it was the cause.
        while reports.get(number) is None and (future := next(finished, None)) is not None:
            reports[numbers[future]] = report_of(future, jobs[numbers[future]])
        yield reports.pop(number) or report_of(submit(job), job) or _lost(job)
