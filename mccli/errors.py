"""What mccli raises and warns when the fault is in a file, a request or the machine."""

import warnings


class MccliError(Exception):
    """A failure that the user can mend. Its message is complete without a traceback."""


class FileError(MccliError):
    """A file cannot be read or written."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(path, cause)
        self.path = str(path)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class CloudError(MccliError, ValueError):
    """A cloud is malformed, or unfit for what was asked of it."""


class NoCodesError(CloudError):
    """ASPRS classes were asked of a network that has none."""

    def __init__(self, model: str, was_chosen: bool) -> None:
        super().__init__(model, was_chosen)

    def __str__(self) -> str:
        model, was_chosen = self.args
        which = f"{model}, the model chosen for it," if was_chosen else f"the model {model}"
        return (
            f"{which} has no ASPRS codes: drop --classification, or give --model aerial or streets"
        )


class DeviceError(MccliError):
    """The device asked for cannot be used."""


class MccliWarning(UserWarning):
    """The work was done, but something about it deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, MccliWarning, stacklevel=3)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
