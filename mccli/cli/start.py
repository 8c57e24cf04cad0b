"""The entry point. It imports next to nothing before it is ready for a Ctrl-C."""

import os
import signal

INTERRUPTED = 130
# An idle OpenMP thread spins for milliseconds, which starves another process on the same cores.
# These let it spin through the short gaps between a network's operations, and then sleep.
BRIEF_SPINNING = {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0"}


def _leave(number: int, frame: object) -> None:
    """An exception in the middle of an import can come out as any error, or be swallowed."""
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


def work_begins() -> None:
    """From here on there may be partial files to remove, so Ctrl-C must unwind."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def tune_libraries() -> None:
    """The libraries read these as they load. A user's own settings win."""
    if not any(name in os.environ for name in ("OMP_WAIT_POLICY", *BRIEF_SPINNING)):
        os.environ.update(BRIEF_SPINNING)
    # NumPy's products here are tiny, and its idle threads would spin against ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # torch's large tensors get huge pages


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    tune_libraries()
    from mccli.cli import main

    main.main()
