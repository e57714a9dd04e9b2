"""Instrument files and long tables, as labelled arrays."""

from skmultiway.io._eem import read_eem, read_eems
from skmultiway.io._long import from_long

__all__ = ["from_long", "read_eem", "read_eems"]
