"""Colours and intensities in the ranges that each format's usual readers expect."""

from dataclasses import replace

import numpy as np

from mccli.cloud import COLOR_FIELDS, COLOR_SPELLINGS, Column, PointCloud, full_color
from mccli.errors import warn
from mccli.io.columns import holds_exactly

EXACT_FIELDS = tuple(f"{name}_exact" for name in COLOR_FIELDS)
PTS_LOW, PTS_HIGH = -2048, 2047


def rescaled(channels: list[Column], full: int) -> tuple[list[Column], bool]:
    """As whole numbers up to `full`, and whether the old values can be had back from those."""
    old, dtype = full_color(channels), np.min_scalar_type(full)
    result, is_exact = [], True
    for values in channels:
        if values.dtype == dtype and old == full:
            result.append(values)
            continue
        shares = np.nan_to_num(values / np.float32(old), posinf=1, neginf=0).clip(0, 1)
        result.append(np.round(shares * full).astype(dtype))
        back = result[-1] * float(old) / full
        is_exact &= np.array_equal(back.astype(values.dtype) if old == 1 else back.round(), values)
    return result, is_exact


def with_colors(cloud: PointCloud, names: list[str], channels: list[Column]) -> PointCloud:
    """The fields of these names replaced, in their places, by `red`, `green` and `blue`."""
    new = dict(zip(names, zip(COLOR_FIELDS, channels, strict=True), strict=True))
    kept = (item for item in cloud.fields.items() if item[0] in new or item[0] not in COLOR_FIELDS)
    return replace(cloud, fields=dict(new.get(name, (name, values)) for name, values in kept))


def color_names(cloud: PointCloud) -> list[str] | None:
    """Of the colours, unless calling them `red`, `green` and `blue` would hide another field."""
    names = cloud.find_fields(COLOR_SPELLINGS)
    return names if names and set(COLOR_FIELDS) & cloud.fields.keys() <= set(names) else None


def in_bytes(cloud: PointCloud) -> PointCloud:
    """For PLY and PCD. What bytes cannot give back is kept too, as `red_exact` and so on."""
    names = color_names(cloud)
    if names is None or cloud.fields.keys() & set(EXACT_FIELDS):
        return cloud
    channels = [cloud[name] for name in names]
    if all(values.dtype == np.uint8 for values in channels):
        return cloud
    shallow, is_exact = rescaled(channels, 255)
    # Bytes stored in 16 bits would come back multiplied by 257.
    is_exact &= not (
        channels[0].dtype == np.uint16
        and full_color(channels) == 255
        and any(c.any() for c in channels)
    )
    cloud = with_colors(cloud, names, shallow)
    exact = {} if is_exact else dict(zip(EXACT_FIELDS, channels, strict=True))
    return replace(cloud, fields=cloud.fields | exact)


def restore_exact(cloud: PointCloud) -> None:
    """Undo `in_bytes`, unless another program has changed the colours since."""
    fields = cloud.fields
    if not all(
        name in fields and fields[name].ndim == 1 and fields[name].dtype.kind in "fiu"
        for name in (*COLOR_FIELDS, *EXACT_FIELDS)
    ):
        return
    shallow = rescaled([fields[name] for name in EXACT_FIELDS], 255)[0]
    if all(
        np.array_equal(fields[n], values) for n, values in zip(COLOR_FIELDS, shallow, strict=True)
    ):
        for name, exact in zip(COLOR_FIELDS, EXACT_FIELDS, strict=True):
            fields[name] = fields.pop(exact)


def rounded_to(cloud: PointCloud, full: int, format: str) -> PointCloud:
    """For a format with no other place for the colours. A loss is named."""
    names = color_names(cloud)
    if names is None:
        return cloud
    channels, is_exact = rescaled([cloud[name] for name in names], full)
    if not is_exact:
        warn(f"{format.upper()} holds colours as whole numbers up to {full:,}: they are rounded")
    return with_colors(cloud, names, channels)


def intensity_shares(values: Column, is_pts: bool = False) -> tuple[Column, str]:
    """From 0 to 1, and in words the range that they were taken to have."""
    finite = values[np.isfinite(values)].astype(np.float64)
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    usual = [(0, 1), (PTS_LOW, PTS_HIGH)] if is_pts else [(0, 1), (0, 255), (0, 65535), (-1, 1)]
    usual += [(PTS_LOW, PTS_HIGH)] if holds_exactly(finite, "i2") else []
    low, high = next((r for r in usual if r[0] <= low and high <= r[1]), (low, high))
    shares = np.nan_to_num((values.astype(np.float64) - low) / (high - low or 1)).clip(0, 1)
    return shares, f"{low:g} to {high:g}"


def for_pts(cloud: PointCloud) -> PointCloud:
    cloud, values = rounded_to(cloud, 255, "pts"), cloud.fields.get("intensity")
    if values is None or values.ndim != 1 or values.dtype.kind not in "fiu":
        return cloud
    if holds_exactly(values, "i2") and ((values >= PTS_LOW) & (values <= PTS_HIGH)).all():
        return cloud
    shares, span = intensity_shares(values)
    warn(f"PTS intensity runs from {PTS_LOW} to {PTS_HIGH}: scaled from {span}, and rounded")
    scaled = np.round(shares * (PTS_HIGH - PTS_LOW) + PTS_LOW).astype(np.int16)
    return replace(cloud, fields=cloud.fields | {"intensity": scaled})


def in_shares(cloud: PointCloud) -> PointCloud:
    """From 0 to 1, as XYZRGB has them."""
    names = color_names(cloud)
    if names is None:
        return cloud
    channels = [cloud[name] for name in names]
    full = full_color(channels)
    return with_colors(cloud, names, [values.astype(np.float64) / full for values in channels])
