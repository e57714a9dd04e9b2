"""Instrument files and long tables as labelled arrays, and OpenFluor files."""

from skmultiway.io._eem import read_eem, read_eems
from skmultiway.io._long import from_long
from skmultiway.io._openfluor import read_openfluor, write_openfluor
from skmultiway.io._spectra import read_spectra

__all__ = [
    "from_long",
    "read_eem",
    "read_eems",
    "read_openfluor",
    "read_spectra",
    "write_openfluor",
]
