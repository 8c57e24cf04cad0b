"""What a format's reader and writer are told besides the data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    format: str
    columns: tuple[str, ...] | None = None  # names for the columns of a text file or plain array


@dataclass(frozen=True)
class WriteOptions:
    format: str
    encoding: str | None = None  # None keeps the input's, where the format has a choice
