"""What a PLY file holds besides its vertices."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import Column, Layout
from mccli.errors import warn
from mccli.io.polygons import Lists


@dataclass(frozen=True)
class Element:
    name: str
    count: int
    columns: dict[str, Column | Lists]

    @property
    def refers_to_vertices(self) -> bool:
        return self.name in ("face", "edge", "tristrips") or any(
            name.startswith("vertex") for name in self.columns
        )


@dataclass(frozen=True)
class PlyLayout(Layout):
    encoding: str = "binary"
    obj_info: tuple[str, ...] = ()
    elements: tuple[Element, ...] = ()
    triangles: NDArray[np.int64] | None = field(default=None, compare=False)  # from `face`
    las: bytes | None = None  # of a cloud that came from LAS
    has_deep_colors: bool = False  # as stored, which a PLY written from it then keeps

    def las_header(self) -> bytes | None:
        return self.las

    def for_subset(self) -> "PlyLayout":
        for element in self.elements:
            if element.refers_to_vertices and element.count and element.name != "face":
                warn(f"the element '{element.name}' refers to rows that are gone: left out")
        kept = tuple(element for element in self.elements if not element.refers_to_vertices)
        return replace(self, elements=kept, triangles=None)

    def extras(self) -> list[str]:
        return [f"element '{e.name}'" for e in self.elements if e.count and e.name != "face"]
