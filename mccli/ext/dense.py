"""Dense layers as the core's vector kernels read them."""

import numpy as np

from mccli.cloud import Column
from mccli.ext.surface import Floats

WIDEST_VECTOR = 16


def padded(matrix: Column) -> Floats:
    """With columns of zeros, to whole vectors."""
    matrix = np.ascontiguousarray(matrix, np.float32)
    missing = -matrix.shape[1] % WIDEST_VECTOR
    return np.pad(matrix, ((0, 0), (0, missing))) if missing else matrix


def dense_layer(matrix: Column, bias: Column | float) -> Floats:
    """[inputs + 1, outputs], the bias last, and the outputs padded."""
    inputs, outputs = matrix.shape
    layer = np.zeros((inputs + 1, outputs + -outputs % WIDEST_VECTOR), np.float32)
    layer[:-1, :outputs], layer[-1, :outputs] = matrix, bias
    return layer
