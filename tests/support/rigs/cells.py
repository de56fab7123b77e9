"""A Panda with capsules along its links, and things for it to keep from."""

PANDA_CAPSULES = {
    "column": {"link": "base", "radius": 0.08},
    "upper_arm": {"link": "panda_joint2", "radius": 0.06},
    "forearm": {"link": "panda_joint4", "radius": 0.05},
    "hand": {"link": "panda_joint7", "radius": 0.04},
}
TABLE = {"plane": {"point": [0, 0, 0], "normal": [0, 0, 1]}}
CLUTTER = {
    "table": TABLE,
    "lamp": {"sphere": {"center": [0.1, 0.5, 0.6], "radius": 0.1}, "margin": 0.02},
    "shelf": {"box": {"center": [0.3, -0.5, 0.4], "size": [0.4, 0.1, 0.25], "rpy": [0.3, -0.2, 0.5]}},
}
