"""How Ctrl-C, a `kill` and a closed terminal end a command."""

import os
import signal

INTERRUPTED = 130  # the exit code
STOPPING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def _leave(number: int, frame: object) -> None:
    """An exception in the middle of an import can come out as any error, or be swallowed."""
    try:
        os.write(2, b"interrupted\n")
    finally:
        os._exit(INTERRUPTED)


def _unwind(number: int, frame: object) -> None:
    if signal.Signals(number).name == "SIGHUP":  # both the terminal and the shell send it
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def leave_at_once() -> None:
    """A signal that is ignored, as under `nohup`, stays so."""
    for number in STOPPING:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _leave)


def work_begins() -> None:
    """From here on there may be partial files to remove, so a signal must unwind the stack."""
    for number in STOPPING:
        if signal.getsignal(number) is _leave:
            signal.signal(number, _unwind)
