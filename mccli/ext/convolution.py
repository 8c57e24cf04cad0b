"""The fused convolutions on plain arrays. `mccli.nn` pads their inputs and adds autograd.

The formulas stand at the top of the files in `cpu/kernels`.
"""

from mccli.ext.neighbours import Neighbourhood
from mccli.ext.place import Array, Place


def _check(features: Array, rows: int) -> Place:
    if features.ndim != 2 or len(features) != rows:
        raise ValueError(f"expected features for {rows} points, not {tuple(features.shape)}")
    return Place(features)


def _check_mix(hidden: Array, mix: Array, features: Array) -> None:
    if tuple(mix.shape) != (hidden.shape[1], features.shape[1]):
        raise ValueError(f"a {tuple(mix.shape)} last layer does not fit these features")


def shared_forward(field: Neighbourhood, hidden: Array, mix: Array, features: Array) -> Array:
    place = _check(features, field.sources)
    _check_mix(hidden, mix, features)
    out = place.empty((field.targets, features.shape[1]))
    place.call("shared_forward", field.arrays, *map(place.dense, (hidden, mix, features)), out)
    return out


def shared_backward(
    field: Neighbourhood, hidden: Array, mix: Array, features: Array, grad_out: Array
) -> tuple[Array, Array, Array]:
    """The gradients of `hidden`, `mix` and `features`."""
    place = _check(grad_out, field.targets)
    grad_hidden, grad_mix, grad_features = (place.empty(a.shape) for a in (hidden, mix, features))
    inputs = map(place.dense, (hidden, mix, features, grad_out))
    edges = field.transposed.arrays
    place.call("shared_backward", edges, *inputs, grad_features, grad_hidden, grad_mix)
    return grad_hidden, grad_mix, grad_features


def moments_forward(field: Neighbourhood, hidden: Array, features: Array) -> Array:
    """[targets, width * channels]"""
    place = _check(features, field.sources)
    moments = place.empty((field.targets, hidden.shape[1] * features.shape[1]))
    place.call("moments_forward", field.arrays, *map(place.dense, (hidden, features)), moments)
    return moments


def moments_backward(
    field: Neighbourhood, hidden: Array, features: Array, grad_moments: Array
) -> Array:
    """The gradient of `hidden`, from `grad_moments` [targets, channels * width]."""
    place = _check(grad_moments, field.targets)
    grad_hidden = place.empty(hidden.shape)
    inputs = map(place.dense, (hidden, features, grad_moments))
    place.call("moments_backward", field.arrays, *inputs, grad_hidden)
    return grad_hidden


def grouped_forward(field: Neighbourhood, parameters: Array, features: Array) -> Array:
    place = _check(features, field.sources)
    out = place.empty((field.targets, features.shape[1]))
    place.call("grouped_forward", field.arrays, *map(place.dense, (parameters, features)), out)
    return out


def grouped_backward(
    field: Neighbourhood, parameters: Array, features: Array, grad_out: Array
) -> tuple[Array, Array]:
    """The gradients of `parameters` and `features`."""
    place = _check(grad_out, field.targets)
    grad_parameters, grad_features = place.empty(parameters.shape), place.empty(features.shape)
    inputs = map(place.dense, (parameters, features, grad_out))
    edges = field.transposed.arrays
    place.call("grouped_backward", edges, *inputs, grad_features, grad_parameters)
    return grad_parameters, grad_features
