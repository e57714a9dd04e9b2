"""Rotation of a Tucker model to simple structure (Henrion, 1998)."""

from skmultiway.rotation._compare import RotationComparison, compare_rotations
from skmultiway.rotation._rotate import rotate
from skmultiway.rotation._simplicity import Simplicity, simplicity

__all__ = ["RotationComparison", "Simplicity", "compare_rotations", "rotate", "simplicity"]
