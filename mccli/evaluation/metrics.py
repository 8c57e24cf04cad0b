"""The metrics that all tasks share. Those of scenes come from a confusion matrix."""

from typing import Any, TypeAlias

import numpy as np

from mccli.cloud import Column

Scores: TypeAlias = dict[str, Any]


def percent(values: Any) -> float:
    return round(100 * float(np.mean(values)), 2)


def calibration_error(confidence: Column, correct: Column) -> float:
    """The mean gap between confidence and accuracy, over ten bins of confidence."""
    bins = np.minimum(confidence * 10, 9).astype(int)
    return percent(np.abs(np.bincount(bins, confidence - correct)).sum() / max(len(bins), 1))


def by_name(names: list[str], values: Any) -> dict[str, float]:
    """The mean of the values under each name, in percent."""
    return {
        name: percent(np.compress(np.equal(names, name), values)) for name in sorted(set(names))
    }
