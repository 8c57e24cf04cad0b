"""Small clouds and comparisons that several test files use."""

import io
import json
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import mccli

ROOT = Path(__file__).parents[1]
MCCLI = [sys.executable, "-m", "mccli"]


def sphere(count, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def distances(a, b):
    return np.linalg.norm(a[:, None].astype(float) - b[None], axis=2)


def read_bytes(data, format=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return mccli.read(io.BytesIO(data), format=format, **options)


def to_bytes(cloud, format, **options):
    stream = io.BytesIO()
    mccli.write(cloud, stream, format=format, **options)
    return stream.getvalue()


def assert_same_cloud(actual, expected, *, types=True):
    np.testing.assert_array_equal(actual.xyz, expected.xyz)
    assert set(actual.fields) == set(expected.fields)
    for name, values in expected.fields.items():
        np.testing.assert_array_equal(actual[name], values, err_msg=name)
        assert not types or actual[name].dtype == values.dtype, name


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def label_names(cloud):
    return np.array([cloud.metadata.label_names.get(label) for label in cloud["label"].tolist()])


def with_labels_of(model, cloud):
    """A generated shape, with its labels numbered as a bundled network numbers them."""
    known = mccli.load_model(model).description.labels
    return mccli.PointCloud(
        cloud.xyz, {"label": np.array([known.index(n) for n in label_names(cloud)])}
    )


@contextmanager
def ignoring_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mccli.MccliWarning)
        yield
