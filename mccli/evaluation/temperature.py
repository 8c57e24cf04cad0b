"""Temperature scaling: the logits that scoring collects, and the temperature that fits them."""

from dataclasses import dataclass, field

import numpy as np

from mccli.cloud import Column
from mccli.geometry import Points


@dataclass
class Evidence:
    """What a scoring run leaves for calibration."""

    logits: list[tuple[Points, Column]] = field(default_factory=list)  # with the right columns
    familiarity: list[float] = field(default_factory=list)

    def add(self, logits: Points, right: Column, familiarity: float | None) -> None:
        step = -(-len(right) // 256) or 1
        self.logits.append((logits[::step].copy(), right[::step].copy()))
        if familiarity is not None:
            self.familiarity.append(familiarity)


def best_temperature(evidence: Evidence) -> float:
    """The one under which the right answers are likeliest."""
    temperatures = np.geomspace(0.25, 4, 61)
    losses = np.zeros(len(temperatures))
    for logits, right in evidence.logits:
        margins = logits - logits[np.arange(len(right)), right, None]
        losses += np.logaddexp.reduce(margins / temperatures[:, None, None], axis=2).sum(axis=1)
    # With few answers, all of them right, a weak pull towards 1 stops it from claiming certainty.
    return float(temperatures[np.argmin(losses + np.log(temperatures) ** 2)])
