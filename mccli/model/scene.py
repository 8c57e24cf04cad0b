"""What makes one kind of scene: a recipe's `[scene]` table, which travels in the model file."""

from dataclasses import dataclass, field

from mccli.asprs import GROUND_CODES
from mccli.errors import MccliError
from mccli.settings import check_choice, check_fields

FEATURES = ("floor", "color", "terrain", "clearance", "returns", "shape", "steps")


@dataclass(frozen=True)
class Scene:
    """Lengths are in metres. Version 1 room models rely on the defaults, so those never change."""

    spacing: float = 0.03  # a denser scan is thinned to this
    features: list[str] = field(default_factory=lambda: ["floor", "color"])
    terrain_cell: float = 0.5  # the finest
    terrain_scales: int = 7
    grain: float = 0.0  # if set, the points of a crop are counted at this spacing
    margin: float = 4.0  # around a tile; farther points hardly move a label
    tile_points: int = 300_000
    vote_points: int = 150_000  # a cloud of no more than this is seen at four headings
    guess_units: bool = True  # else a cloud that declares none is in metres
    find_scale: bool = False  # whether that guess is from a room's heights, and may be any number
    storeys: bool = False  # whether heights are from the floor beneath a point, and not the lowest
    hand_held: bool = True  # whether a small tilt is found and undone
    trust_z: float = 0.0  # in logits, against every other axis being up
    # If set, the network judges from patches of this spacing whether a cloud fits what it knows.
    fit_spacing: float = 0.0
    fit_points: int = 1000  # of a patch
    mounted: bool = False  # whether its sensors may be tilted far, as those on vehicles are
    # A scene of another size gets the warning. 0 is no limit.
    smallest: float = 0.0  # across
    largest: float = 0.0
    tallest: float = 0.0
    priors: dict[str, float] = field(default_factory=dict)  # added to a label's logit in prediction
    codes: dict[str, int] = field(default_factory=dict)  # each label's ASPRS class
    codes_by_height: bool = True  # whether 3 to 5, and 7 and 18, are chosen by a point's height

    def __post_init__(self) -> None:
        check_fields(
            self,
            ("spacing", "terrain_cell", "terrain_scales", "margin", "tile_points", "fit_points"),
        )
        for name in self.features:
            check_choice("features", name, FEATURES)
        if self.terrain_scales > 16:
            raise MccliError("'terrain_scales' is at most 16")
        if not all(0 <= code <= 255 for code in self.codes.values()):
            raise MccliError("'codes' are from 0 to 255")

    def ground_labels(self, labels: list[str]) -> list[int]:
        return [n for n, name in enumerate(labels) if self.codes.get(name) in GROUND_CODES]
