"""The classes of the ASPRS LAS standard."""

from collections.abc import Iterable

UNCLASSIFIED, GROUND, ROAD = 1, 2, 11
LOW_VEGETATION, MEDIUM_VEGETATION, HIGH_VEGETATION = 3, 4, 5
LOW_NOISE, HIGH_NOISE = 7, 18
GROUND_CODES = (GROUND, ROAD)

NAMES = {
    0: "never classified",
    UNCLASSIFIED: "unclassified",
    GROUND: "ground",
    LOW_VEGETATION: "low vegetation",
    MEDIUM_VEGETATION: "medium vegetation",
    HIGH_VEGETATION: "high vegetation",
    6: "building",
    LOW_NOISE: "noise",
    9: "water",
    10: "rail",
    ROAD: "road",
    13: "wire guard",
    14: "wire conductor",
    15: "transmission tower",
    16: "wire connector",
    17: "bridge",
    HIGH_NOISE: "high noise",
}


def codes_named(words: Iterable[str]) -> tuple[int, ...]:
    """From numbers or names. One word will do, as "vegetation" does for all three heights of it."""
    codes: list[int] = []
    for word in words:
        spelt = word.lower().replace("_", " ").replace("-", " ")
        named = [code for code, name in NAMES.items() if spelt in (name, *name.split())]
        if not (named or (word.isdecimal() and int(word) <= 255)):
            raise ValueError(f"'{word}' is neither a class from 0 to 255 nor a name such as water")
        codes += named or [int(word)]
    return tuple(codes)
