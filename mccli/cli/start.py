"""The entry point. It imports next to nothing before it is ready for a Ctrl-C."""

import os

from mccli.cli import signals

# An idle OpenMP thread spins for milliseconds, which starves another process on the same cores.
# These let it spin through the short gaps between a network's operations, and then sleep.
BRIEF_SPINNING = {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0"}


def tune_libraries() -> None:
    """The libraries read these as they load. A user's own settings win."""
    if not any(name in os.environ for name in ("OMP_WAIT_POLICY", *BRIEF_SPINNING)):
        os.environ.update(BRIEF_SPINNING)
    # NumPy's products here are tiny, and its idle threads would spin against ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # torch's large tensors get huge pages


def main() -> None:
    signals.leave_at_once()
    tune_libraries()
    from mccli.cli import main

    main.main()
