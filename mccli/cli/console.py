"""Messages, tables and progress bars. Everything but a command's data goes to standard error."""

import json
import logging
import math
import os
import re
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

import click

from mccli import progress
from mccli.errors import MccliError, MccliWarning
from mccli.progress import log

SECONDS_BEFORE_BAR = 0.5


def printable(text: str) -> str:
    """Text from a file, or a file's name, must not steer the terminal or break a line."""
    safe = text.encode(errors="backslashreplace").decode()
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], safe)


def _styled(text: str, color: str) -> str:
    return text if os.environ.get("NO_COLOR") else click.style(text, fg=color, bold=True)


def discard(stream: TextIO) -> None:
    """Python flushes again on exit, and would complain of the same closed pipe or full disk."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _tell(line: str) -> None:
    """Work goes on when nobody reads the messages any more."""
    try:
        click.echo(line, file=sys.stderr)
    except BrokenPipeError:
        discard(sys.stderr)


def say(message: str, level: int = logging.INFO) -> None:
    if level >= log.getEffectiveLevel():
        prefix = {
            logging.WARNING: _styled("warning: ", "yellow"),
            logging.ERROR: _styled("error: ", "red"),
        }
        _tell(prefix.get(level, "") + printable(message))


def error(message: str) -> None:
    say(message, logging.ERROR)


def explain(failure: BaseException) -> str:
    """One line on any failure. Only `-v` shows a traceback, and only for a fault of ours."""
    text = str(failure).strip().partition("\n")[0]
    if isinstance(failure, MccliError):
        return str(failure)
    if "OutOfMemory" in type(failure).__name__ or "CUDA out of memory" in text:
        return "the GPU ran out of memory; try --device cpu"
    if isinstance(failure, MemoryError) or "can't allocate memory" in text:
        return "out of memory"
    if isinstance(failure, OSError):
        return f"{failure.filename or 'standard output'}: {(failure.strerror or text).lower()}"
    if log.isEnabledFor(logging.DEBUG):
        traceback.print_exception(failure)
    return f"an unexpected {type(failure).__name__}: {text} (-v shows where; please report it)"


class _Relay(logging.Handler):
    def __init__(self, receive: Callable[[str, int], None]) -> None:
        super().__init__()
        self._receive = receive

    def emit(self, record: logging.LogRecord) -> None:
        self._receive(record.getMessage(), record.levelno)


@contextmanager
def messages_to(receive: Callable[[str, int], None], level: int) -> Iterator[None]:
    """Send the library's warnings and log to `receive`."""

    def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        receive(
            str(message), logging.WARNING if issubclass(category, MccliWarning) else logging.DEBUG
        )

    before = log.handlers, log.level, log.propagate
    log.handlers, log.propagate = [_Relay(receive)], False
    log.setLevel(level)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", MccliWarning)
            warnings.showwarning = show
            yield
    finally:
        log.handlers, log.propagate = before[0], before[2]
        log.setLevel(before[1])


class _Bars:
    """Shows the outermost long task. rich is loaded only if one lasts long enough to need a bar."""

    def __init__(self) -> None:
        self._busy = False

    @contextmanager
    def __call__(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        if self._busy or total < 2:
            yield lambda: None
            return
        start, done, bar = time.monotonic(), 0, None

        def advance() -> None:
            nonlocal done, bar
            done += 1
            if bar is None and time.monotonic() - start > SECONDS_BEFORE_BAR:
                from rich.console import Console
                from rich.progress import Progress

                shown = Progress(
                    console=Console(stderr=True),
                    transient=True,
                    redirect_stdout=sys.stdout.isatty(),
                )
                bar = stack.enter_context(shown), shown.add_task(title, total=total, completed=done)
            if bar:
                bar[0].update(bar[1], completed=done)

        self._busy = True
        with ExitStack() as stack:
            stack.callback(setattr, self, "_busy", False)
            yield advance


@contextmanager
def session(level: int) -> Iterator[None]:
    shows_bars = sys.stderr.isatty() and level <= logging.INFO
    token = progress.display.set(_Bars() if shows_bars else progress.no_display)
    try:
        with messages_to(say, level):
            yield
    finally:
        progress.display.reset(token)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "" if value is None else f"{value:,}" if type(value) is int else printable(str(value))


def table(
    header: Sequence[str], rows: Sequence[Sequence[object]], *, is_data: bool = False
) -> None:
    """Aligned columns: on standard output if they are the command's result."""
    if not (is_data or log.isEnabledFor(logging.INFO)):
        return
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    columns = list(zip(*cells, strict=True))
    widths = [max(map(len, column)) for column in columns]
    is_numeric = [
        any(re.fullmatch(r"-?[\d.,]+(e-?\d+)?[%×]?", cell) for cell in c[1:]) for c in columns
    ]
    for row in cells:
        padded = (
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, is_numeric, strict=True)
        )
        line = "  " + "  ".join(padded).rstrip()
        if is_data:
            click.echo(line, file=sys.stdout)
        else:
            _tell(line)


def print_json(value: object) -> None:
    def finite(item: object) -> object:
        if isinstance(item, dict):
            return {key: finite(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return list(map(finite, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    click.echo(json.dumps(finite(value)), file=sys.stdout)
