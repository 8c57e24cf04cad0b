"""The point cloud that every stage takes and returns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli.crs import ReferenceSystem
from mccli.errors import CloudError, plural, warn
from mccli.progress import log

NORMAL_FIELDS = ("nx", "ny", "nz")
COLOR_FIELDS = ("red", "green", "blue")

# Other programs' names for the same things, compared in lower case.
NORMAL_SPELLINGS = tuple(
    (f"{stem}x", f"{stem}y", f"{stem}z")
    for stem in (
        "n", "normal_", "normal", "normal ", "normal.", "normal-", "normals_", "n_",
        "scalar_n", "scalar_normal", "scalar_normal_",
    )
)  # fmt: skip
COLOR_SPELLINGS = (COLOR_FIELDS, ("r", "g", "b"), ("diffuse_red", "diffuse_green", "diffuse_blue"))
# A Gaussian splat's colour is the constant term of its spherical harmonics.
SPLAT_COLOR_SPELLINGS = (("f_dc_0", "f_dc_1", "f_dc_2"),)
_CONSTANT_HARMONIC = 0.28209479177387814  # 1 / (2 √π)
_WITHHELD_BIT = 4  # of PDAL's ClassFlags

Column: TypeAlias = NDArray[Any]


class Layout:
    """What one format stores beside the points. Its writer uses it to lose nothing."""

    def for_subset(self) -> "Layout":
        """The part that still holds once rows are dropped."""
        return self

    def extras(self) -> list[str]:
        """Names of what other formats cannot hold."""
        return []

    def las_header(self) -> bytes | None:
        """An empty LAS file with the scale, offset, point format and records of the source."""
        return None


@dataclass(frozen=True)
class Metadata:
    format: str | None = None
    comments: tuple[str, ...] = ()
    label_names: Mapping[int, str] = field(default_factory=dict)
    viewpoint: tuple[float, float, float] | None = None
    # Where each scan was taken, for a file with several; the field `scan` indexes it.
    scan_origins: tuple[tuple[float, float, float], ...] = ()
    grid: tuple[int, int] | None = None  # the width and height of an organised cloud
    coordinate_type: str = "float64"
    layout: Layout | None = None
    crs: ReferenceSystem | None = None
    up: str | None = None  # the up axis, once something has found it
    # What the last operation used, whether it was given or chose: the model, the radius and so on.
    choices: Mapping[str, Any] = field(default_factory=dict)
    painted: bool = (
        False  # whether the colours are only those of the labels, and were not asked for
    )
    familiar: bool | None = None  # whether it looked like the training data to `segment`
    format_up: str | None = None  # the up axis that the source format declares
    no_data: Mapping[str, float] = field(default_factory=dict)  # by field, the mark for no value


@dataclass(eq=False, repr=False)
class PointCloud:
    """Coordinates, named per-point fields, optional triangles, and what the file said of itself."""

    xyz: NDArray[np.floating[Any]]  # [points, 3], made float64
    fields: dict[str, Column] = field(default_factory=dict)  # each [points] or [points, k]
    faces: NDArray[np.int64] | None = None  # [triangles, 3]
    metadata: Metadata = field(default_factory=Metadata)

    def __post_init__(self) -> None:
        given = np.asarray(self.xyz)
        if given.ndim != 2 or given.shape[1] != 3 or given.dtype.kind not in "fiu":
            raise CloudError(f"coordinates must be N×3 numbers, not {given.dtype} {given.shape}")
        if given.dtype == np.float32:
            self.metadata = replace(self.metadata, coordinate_type="float32")
        with np.errstate(invalid="ignore"):  # a signalling NaN is still a NaN
            self.xyz = np.ascontiguousarray(given, np.float64)
        self.fields = {name: np.asarray(values) for name, values in self.fields.items()}
        for name, values in self.fields.items():
            if name in ("x", "y", "z"):
                raise CloudError(f"a field cannot be called '{name}', which is a coordinate")
            if values.ndim not in (1, 2) or len(values) != len(self):
                raise CloudError(f"field '{name}' has shape {values.shape} for {len(self)} points")
        if self.faces is not None:
            self.faces = np.asarray(self.faces, np.int64).reshape(-1, 3)
            if self.faces.size and not 0 <= self.faces.min() <= self.faces.max() < len(self):
                raise CloudError(f"a face uses a vertex that is not among the {len(self)} stored")

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, name: str) -> Column:
        return self.xyz[:, "xyz".index(name)] if name in ("x", "y", "z") else self.fields[name]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Column:
        return np.array(self.xyz, dtype, copy=copy)

    def __contains__(self, name: str) -> bool:
        return name in ("x", "y", "z") or name in self.fields

    def __repr__(self) -> str:
        faces = f", {len(self.faces)} faces" if self.faces is not None else ""
        return f"PointCloud({len(self)} points{faces}, fields={list(self.fields)})"

    @property
    def is_mesh(self) -> bool:
        return self.faces is not None and len(self.faces) > 0

    def finite(self) -> NDArray[np.bool_]:
        """Mask the rows whose coordinates are all finite."""
        finite = np.isfinite(self.xyz)
        return np.ones(len(self), np.bool_) if finite.all() else np.asarray(finite.all(axis=1))

    def values(self, name: str) -> Column:
        """A coordinate or a field, with NaN where it holds its mark for no data."""
        stored = self[name]
        if name not in self.metadata.no_data:
            return stored
        is_blank = stored == self.metadata.no_data[name]
        return np.where(is_blank, np.nan, stored) if is_blank.any() else stored

    def find_field(self, standard: str) -> str | None:
        """This cloud's name for a standard field of numbers, however a program spells it."""
        alike = [
            name
            for name, values in self.fields.items()
            if values.ndim == 1
            and values.dtype.kind in "fiub"
            and plain_name(name) == plain_name(standard)
        ]
        return standard if standard in alike else next(iter(alike), None)

    def find_fields(self, spellings: tuple[tuple[str, str, str], ...]) -> list[str] | None:
        """This cloud's names for the first of these triples that it has as numbers."""
        own = {
            name.lower(): name
            for name, values in reversed(self.fields.items())
            if values.ndim == 1 and values.dtype.kind in "fiu"
        }
        for triple in spellings:
            if all(name in own for name in triple):
                return [own[name] for name in triple]
        return None

    @property
    def normals(self) -> NDArray[np.float32] | None:
        """[points, 3], or None if the cloud has none."""
        names = self.find_fields(NORMAL_SPELLINGS)
        return None if names is None else self._stack(names)

    @property
    def colors(self) -> NDArray[np.float32] | None:
        """[points, 3] from 0 to 1, whatever range they are stored in, or None."""
        names = self.find_fields(COLOR_SPELLINGS)
        if names is None:
            return self._splat_colors()
        colors = np.nan_to_num(self._stack(names), posinf=0, neginf=0)
        full = full_color([self.fields[name] for name in names])
        return np.asarray(np.clip(colors / np.float32(full), 0, 1))

    def _splat_colors(self) -> NDArray[np.float32] | None:
        names = self.find_fields(SPLAT_COLOR_SPELLINGS)
        if names is None:
            return None
        return np.asarray(np.nan_to_num(0.5 + _CONSTANT_HARMONIC * self._stack(names)).clip(0, 1))

    def _stack(self, names: list[str]) -> NDArray[np.float32]:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.stack([self.fields[name].astype(np.float32) for name in names], axis=1)

    def select(self, rows: ArrayLike) -> "PointCloud":
        """The cloud of these rows, given as a mask or as numbers. Faces do not survive."""
        picked = np.asarray(rows)
        picked = np.flatnonzero(picked) if picked.dtype == np.bool_ else picked.astype(np.intp)
        layout = self.metadata.layout
        metadata = replace(self.metadata, grid=None, layout=layout and layout.for_subset())
        fields = {name: values[picked] for name, values in self.fields.items()}
        return PointCloud(self.xyz.take(picked, axis=0), fields, None, metadata)

    def with_fields(self, added: Mapping[str, Column]) -> "PointCloud":
        """A cloud with these fields too. One that they replace is kept as `<name>_original`."""
        fields, no_data = dict(self.fields), dict(self.metadata.no_data)
        for name in filter(self.fields.__contains__, added):
            kept, number = f"{name}_original", 1
            while kept in fields:
                number += 1
                kept = f"{name}_original_{number}"
            fields = {kept if key == name else key: values for key, values in fields.items()}
            if name in no_data:
                no_data[kept] = no_data.pop(name)
        metadata = replace(self.metadata, no_data=no_data)
        return replace(self, fields=fields | dict(added), metadata=metadata)

    def with_metadata(self, **changes: Any) -> "PointCloud":
        return replace(self, metadata=replace(self.metadata, **changes))


def plain_name(name: str) -> str:
    """The same for `return_number`, PDAL's `ReturnNumber` and CloudCompare's `scalar_` fields."""
    return re.sub(r"^scalar_|[_ ]", "", name.lower())


def full_color(channels: list[Column]) -> int:
    """The value of white. LAS files often hold bytes in their 16 bits, so the values decide."""
    is_float = channels[0].dtype.kind == "f"
    brightest = max(
        c.max(initial=0, where=np.isfinite(c) if c.dtype.kind == "f" else True) for c in channels
    )
    return 1 if is_float and brightest <= 1 else 255 if brightest <= 255 else 65535


CloudLike: TypeAlias = PointCloud | ArrayLike


def as_cloud(cloud: CloudLike) -> PointCloud:
    return cloud if isinstance(cloud, PointCloud) else PointCloud(np.asarray(cloud))


def usable_rows(cloud: PointCloud, fate_of_others: str) -> NDArray[np.bool_]:
    """Mask the rows that are finite and not withheld, and report the others.

    A cloud without any is refused.
    """
    if len(cloud) == 0:
        raise CloudError("the cloud has no points")
    usable = cloud.finite()
    others = len(cloud) - int(usable.sum())
    if others == len(cloud):
        raise CloudError("no point has finite coordinates")
    if others:
        rows = "1 row has" if others == 1 else f"{others:,} rows have"
        warn(f"{rows} NaN or infinite coordinates: {fate_of_others}")
    if count := int((withheld := withheld_rows(cloud) & usable).sum()):
        if count + others == len(cloud):
            raise CloudError("every point is flagged as withheld, which means deleted")
        log.info("%s flagged as withheld: %s", plural(count, "point"), fate_of_others)
        usable &= ~withheld
    return usable


def withheld_rows(cloud: PointCloud) -> NDArray[np.bool_]:
    """Mask the rows with LAS's withheld flag, which are to be treated as deleted."""
    if name := cloud.find_field("withheld"):
        return np.asarray(cloud[name] == 1)
    if name := cloud.find_field("class_flags"):
        return np.asarray(_small_numbers(cloud[name], 255) & _WITHHELD_BIT > 0)
    return np.zeros(len(cloud), np.bool_)


def classes_of(cloud: PointCloud) -> NDArray[np.uint8] | None:
    """The ASPRS classes, under any program's name for them. One that is not a number is 0."""
    name = cloud.find_field("classification")
    return None if name is None else _small_numbers(cloud[name], 255)


def format_up(cloud: PointCloud) -> str | None:
    """The up axis that the source format declares: z for LAS, E57 and PTX, and y for glTF."""
    return cloud.metadata.format_up


def _small_numbers(values: Column, most: int) -> NDArray[np.uint8]:
    return np.asarray(np.nan_to_num(values).clip(0, most), np.uint8)


def returns_of(cloud: PointCloud) -> NDArray[np.uint8] | None:
    """[points, 2]: each return's number, and of how many. None unless some pulse had several."""
    names = cloud.find_field("return_number"), cloud.find_field("number_of_returns")
    columns = [_small_numbers(cloud[name], 15) for name in names if name]
    if len(columns) < 2:
        return None
    returns = np.stack(columns, axis=1)
    # A writer with nothing to say fills both with one number, or leaves the first at 0.
    return returns if (columns[1] > 1).any() and np.ptp(returns[:, 0]) else None
