"""Simulated arrays whose true model is known, and one small real array."""

from skmultiway.datasets._calibration import make_calibration
from skmultiway.datasets._chromatography import make_chromatography
from skmultiway.datasets._fluorescence import make_fluorescence
from skmultiway.datasets._outliers import make_outliers
from skmultiway.datasets._parafac import make_parafac
from skmultiway.datasets._plastocyanin import load_plastocyanin
from skmultiway.datasets._tucker import make_tucker

__all__ = [
    "load_plastocyanin",
    "make_calibration",
    "make_chromatography",
    "make_fluorescence",
    "make_outliers",
    "make_parafac",
    "make_tucker",
]
