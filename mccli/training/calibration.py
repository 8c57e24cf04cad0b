"""Fits a trained model's confidences, and its sense of the familiar, to the validation data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from mccli.geometry import spread_rows
from mccli.tasks import objects
from mccli.tasks.frames import ObjectFrame, object_item
from mccli.tasks.model import Model
from mccli.training.dataset import Example
from mccli.training.scoring import Conditions, Evidence, Scores, score

PROTOTYPES = 1024
FALSE_WARNINGS = 0.04  # the share of validation clouds that are to be called unfamiliar
FEWEST_FOR_WARNINGS = 20


def _prototypes(model: Model, examples: Sequence[Example]) -> torch.Tensor:
    """Embeddings of training shapes, as many from each group as it can give."""
    seen: dict[str, int] = {}
    turns = []
    for example in examples:
        seen[example.group] = seen.get(example.group, 0) + 1
        turns.append(seen[example.group])
    about, embeddings = model.description, []
    chosen = np.argsort(turns, kind="stable")[:PROTOTYPES]
    for batch in np.array_split(chosen, -(-len(chosen) // 32)):
        shapes = [spread_rows(examples[row].points, int(1.5 * about.points)) for row in batch]
        items = [object_item(ObjectFrame.upright(p, about.up).apply(p)) for p in shapes]
        embedding = objects.run(model, items, 0).embedding
        assert embedding is not None
        embeddings.append(embedding.cpu())
    return torch.nn.functional.normalize(torch.cat(embeddings), dim=1)


def best_temperature(evidence: Evidence) -> float:
    """The one under which the right answers are likeliest."""
    temperatures = np.geomspace(0.25, 4, 61)
    surprise = np.zeros(len(temperatures))
    for logits, right in evidence.logits:
        margins = logits - logits[np.arange(len(right)), right, None]
        surprise += np.logaddexp.reduce(margins / temperatures[:, None, None], axis=2).sum(axis=1)
    # With few answers, all of them right, a weak pull towards 1 stops it from claiming certainty.
    return float(temperatures[np.argmin(surprise + np.log(temperatures) ** 2)])


def calibrated(
    model: Model, training: Sequence[Example], validation: Sequence[Example]
) -> tuple[Model, Scores]:
    """Also returns the scores on the validation data."""
    about = replace(model.description, temperature=1.0, unfamiliar_below=None)
    has_embedding = about.task in ("classify", "parts") and model.finds_pose
    model = Model(about, model.network, _prototypes(model, training) if has_embedding else None)
    evidence = Evidence()
    scores = score(model, validation, Conditions(orient=False), evidence) if validation else {}
    about.temperature = best_temperature(evidence)
    if len(evidence.familiarity) >= FEWEST_FOR_WARNINGS:
        about.unfamiliar_below = float(np.quantile(evidence.familiarity, FALSE_WARNINGS))
    return model, scores
