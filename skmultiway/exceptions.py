"""The error of skmultiway, and its warnings for use with :func:`warnings.filterwarnings`.

A fit that stops at ``max_iter`` gives scikit-learn's own ``ConvergenceWarning``.
"""

__all__ = [
    "DegeneracyWarning",
    "MissingDataWarning",
    "MultiwayError",
    "MultiwayWarning",
    "UniquenessWarning",
]


class MultiwayError(ValueError):
    """Input or a request was refused. The message names the cause and a remedy."""


class MultiwayWarning(UserWarning):
    """Base class: a result was computed, but needs care."""


class DegeneracyWarning(MultiwayWarning):
    """Components grow and cancel each other, so they cannot be interpreted."""


class MissingDataWarning(MultiwayWarning):
    """Too few cells were observed to determine a part of the result."""


class UniquenessWarning(MultiwayWarning):
    """Other parameters would fit equally well, as with a surplus component."""
