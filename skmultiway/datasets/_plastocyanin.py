"""The running example of Arboleda (1991)."""

import numpy as np

from skmultiway._utils import Array, public


@public("skmultiway.datasets")
def load_plastocyanin() -> Array:
    """Return twelve absorptions of plastocyanin, small enough to check a method by hand.

    Durell, Draheim and Gross (1988) measured them; Arboleda (1991, section 2.4) chose this subset
    and fits it with one component.

    Returns
    -------
    ndarray of shape (2, 3, 2)
        Wavelength (250 and 262 nm) x species (spinach, poplar, lettuce) x chemical treatment.

    Examples
    --------
    >>> from skmultiway.datasets import load_plastocyanin
    >>> load_plastocyanin()[:, :, 0]
    array([[4.2, 4.4, 4.3],
           [4.3, 4.1, 4.2]])
    """
    return np.array([[[4.2, 3.4], [4.4, 3.7], [4.3, 3.9]], [[4.3, 3.9], [4.1, 3.4], [4.2, 3.8]]])
