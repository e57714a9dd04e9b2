"""Rotation of a Tucker model to simple structure (Henrion, 1998), or to a target."""

from skmultiway.rotation._compare import RotationComparison, compare_rotations
from skmultiway.rotation._rotate import rotate
from skmultiway.rotation._simplicity import Simplicity, simplicity
from skmultiway.rotation._target import rotate_to_target

__all__ = [
    "RotationComparison",
    "Simplicity",
    "compare_rotations",
    "rotate",
    "rotate_to_target",
    "simplicity",
]
