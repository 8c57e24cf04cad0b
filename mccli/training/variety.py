"""How training scenes are varied: a recipe's `[variety]` table."""

from dataclasses import dataclass, field

from mccli.settings import check_choice, check_fields
from mccli.synthetic.generators import GENERATORS

FOLDER_KEYS = ("props", "foreign_scenes", "foreign_objects")


@dataclass(frozen=True)
class Variety:
    """Lengths are in metres, and a share is of the crops. The defaults suit rooms."""

    stretch: float = 0.1  # the most, as a logarithm, along each axis
    sideways_share: float = 0.12  # shown with a wrong up axis, to teach the network to notice
    small_share: float = 0.2  # of the others, as small as those
    # Clouds with these labels, or of these groups, are drawn so many times as often.
    favoured: dict[str, float] = field(default_factory=dict)

    # The scanner.
    thinned_share: float = 0.0
    thinnest: float = 0.1  # the least share of the points that thinning keeps
    sparsest: float = 0.0  # points a square metre, below which it does not go
    rings_share: float = 0.0  # with bands of elevation dropped, as seen from the origin
    jitter: float = 0.0  # the largest standard deviation
    strays_share: float = 0.0  # with false points above and below, labelled "noise" if that exists
    distant_strays: bool = False  # whether the skyline around a crop has as many as the crop
    no_returns_share: float = 0.0
    edges_share: float = 0.0  # in a tile whose edges cut off what lies around the crop
    reflections_share: float = 0.0  # of real rooms, with ghosts of them under a shiny floor
    sweeps_share: float = 0.0  # of real rooms, as a spinning sensor in them would see them
    views_share: float = 0.0  # of the router's buildings, with far things seen through an opening

    # The place. From `taller_share` on, they need labels with the ground's codes.
    storeys_share: float = 0.0  # of real rooms, with others of their group above or below
    slope: float = 0.0  # the steepest, as a gradient
    relief_share: float = 0.0  # with hills, and in proportion to `slope`
    scarps_share: float = 0.0  # with terraces, banks and ditches, likewise
    terraces_share: float = 0.0  # with a whole hillside in steps, likewise
    level_share: float = 0.0  # on ground as level as water, before any of those
    taller_share: float = 0.0  # with buildings and plants of other heights
    buildings_share: float = 0.0  # with generated buildings put in
    bridges_share: float = 0.0
    clutter_share: float = 0.0  # with generated cars, wires and posts
    pasted_share: float = 0.0  # with another cloud's things standing in it
    pasted: list[str] = field(default_factory=list)  # the labels of those things

    # Generated scenes. Folders are relative to the data's, and only their training splits are read.
    generated_share: float = 0.0  # cut from scans of generated scenes
    generated: int = 200  # such scans, held in memory
    generators: dict[str, float] = field(default_factory=lambda: {"street": 1})  # and their weights
    vary_generated: bool = True  # whether they too are thinned and put in another place
    props: str = ""  # a folder of real things to stand in them
    cut_props: list[str] = field(default_factory=list)  # labels of such things in the data itself

    # What a network with a `fit_spacing` learns to warn of.
    fit_patches: int = 2  # a step
    fit_square_share: float = 0.0  # stored square to the axes, and shown with any of them up
    scale_tolerance: float = 1.6  # a scene that is larger or smaller by more does not fit
    fit_sparse_share: float = 0.0  # of patches thinned as far as `sparsest`, fitting or not
    fit_sloped_share: float = 0.0  # of patches on a hillside of about `slope`, likewise
    fit_strays_share: float = 0.0  # of patches with false points, likewise
    foreign_generators: list[str] = field(default_factory=list)
    foreign_scenes: list[str] = field(default_factory=list)  # folders
    foreign_objects: list[str] = field(default_factory=list)  # folders

    def __post_init__(self) -> None:
        check_fields(self, ("thinnest", "generated", "fit_patches", "scale_tolerance"))
        for name in (*self.generators, *self.foreign_generators):
            check_choice("generators", name, tuple(GENERATORS))
