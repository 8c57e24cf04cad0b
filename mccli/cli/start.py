"""The entry point. It imports next to nothing before it is ready for a Ctrl-C."""

import os
import signal

INTERRUPTED = 130


def _leave(number: int, frame: object) -> None:
    """An exception in the middle of an import can come out as any error, or be swallowed."""
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


def work_begins() -> None:
    """From here on there may be partial files to remove, so Ctrl-C must unwind."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    from mccli.cli import main

    main.main()
