"""From a PLY file's elements to a cloud."""

from dataclasses import replace

from mccli.cloud import PointCloud
from mccli.errors import CloudError
from mccli.io import colors, notes
from mccli.io.columns import to_cloud
from mccli.io.options import ReadOptions
from mccli.io.ply import binary, text
from mccli.io.ply.header import parse
from mccli.io.ply.layout import PlyLayout
from mccli.io.polygons import Lists, triangulate


def read(data: bytes, options: ReadOptions) -> PointCloud:
    header = parse(data)
    elements = (text if header.encoding == "ascii" else binary).read_elements(data, header)
    vertex = next((element for element in elements if element.name == "vertex"), None)
    if vertex is None:
        raise CloudError("it has no 'vertex' element")
    if "packed_position" in vertex.columns:
        raise CloudError(
            "it is a compressed Gaussian splat, with no x, y, z: export it uncompressed"
        )
    others = tuple(element for element in elements if element is not vertex)
    triangles = None
    for element in others:
        corners = element.columns.get("vertex_indices", element.columns.get("vertex_index"))
        if element.name == "face" and element.count and isinstance(corners, Lists):
            triangles = triangulate(corners)
    columns = {
        name: column.as_objects() if isinstance(column, Lists) else column
        for name, column in vertex.columns.items()
    }
    las, comments = notes.las_header_in(header.comments)
    cloud = to_cloud(columns, notes.from_lines(comments, vertex.count), triangles)
    is_deep = any(cloud[name].itemsize > 1 for name in colors.color_names(cloud) or ())
    colors.restore_exact(cloud)
    layout = PlyLayout(header.encoding, tuple(header.obj_info), others, cloud.faces, las, is_deep)
    cloud.metadata = replace(cloud.metadata, layout=layout)
    return cloud
