"""What a fluorescence study needs before and after the fit: corrections, indices and Fmax."""

from skmultiway.fluorescence._components import fmax, loadings
from skmultiway.fluorescence._corrections import correct
from skmultiway.fluorescence._indices import absorbance_indices, indices
from skmultiway.fluorescence._published import match_published
from skmultiway.fluorescence._raman import raman_area

__all__ = [
    "absorbance_indices",
    "correct",
    "fmax",
    "indices",
    "loadings",
    "match_published",
    "raman_area",
]
