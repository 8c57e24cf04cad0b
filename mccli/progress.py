"""Lets long work report progress without knowing who is watching."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

# What was chosen automatically goes here at INFO, and timings at DEBUG.
log = logging.getLogger("mccli")

# Given a title and a total, opens a bar and yields a function that advances it by one.
Display: TypeAlias = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


@contextmanager
def no_display(title: str, total: int) -> Iterator[Callable[[], None]]:
    yield lambda: None


display: ContextVar[Display] = ContextVar("display", default=no_display)

STEPS = 100
T = TypeVar("T")


def track(items: Collection[T], title: str) -> Iterator[T]:
    with display.get()(title, len(items)) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def track_shares(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar for work that is done in uneven amounts, which add up to `total`."""
    done = 0
    with display.get()(title, STEPS) as step:

        def advance(amount: int) -> None:
            nonlocal done
            before, done = done, done + amount
            for _ in range(STEPS * before // max(total, 1), STEPS * done // max(total, 1)):
                step()

        yield advance
