"""The classes of the ASPRS LAS standard."""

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
