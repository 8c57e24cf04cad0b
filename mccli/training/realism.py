"""How training objects are made like real scans: a recipe's `[realism]` table."""

from dataclasses import dataclass, field

from mccli.settings import check_fields


@dataclass(frozen=True)
class Realism:
    """Folders are relative to the data's, and only their training splits are read."""

    # Shares of the data's own objects.
    scanned_share: float = 0.0  # seen by a virtual LiDAR or depth camera
    strays_share: float = 0.0  # with false points in their box
    baseless_share: float = 0.0  # without their lowest points, as when a floor is set aside
    oblique_share: float = 0.0  # of those with a wrong up axis: leaning any way

    # Added to a batch, as shares of its size.
    real_share: float = 0.0
    real: list[str] = field(default_factory=list)  # folders of scans, grouped as the data is
    # For each folder of labelled scenes: the class of the objects to cut out, by their label.
    cut: dict[str, dict[str, str]] = field(default_factory=dict)
    foreign_share: float = 0.0  # things that the network is to warn of
    foreign: list[str] = field(default_factory=list)  # folders of objects of other kinds
    skipped: list[str] = field(default_factory=list)  # patterns of file names among those
    scenes: list[str] = field(default_factory=list)  # folders of scenes, which are foreign too

    def __post_init__(self) -> None:
        check_fields(self)
