"""Bates and Watts's relative curvature of a PARAFAC model."""

import math
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

from scipy import special

from skmultiway._utils import MEMORY_LIMIT, Array, check_choice, check_flag, public
from skmultiway.decomposition._derivatives import Derivatives
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import find_training
from skmultiway.exceptions import MultiwayError
from skmultiway.inspection._uncertainty import check_confidence

_MOST_PARAMETERS = 2000  # the work grows as their fourth power


@public("skmultiway.inspection")
@dataclass(init=False, frozen=True, repr=False, eq=False)
class Curvature:
    """The result of :func:`curvature`.

    Attributes
    ----------
    rms_parameter_effects : float
        How far the lines of the parameters are from straight and evenly spaced, as a root mean
        square over all directions. It depends on the normalization.
    rms_intrinsic : float
        How far the model's surface is from a plane. It does not.
    reference : float
        ``1 / sqrt(F)``, with F the quantile at ``confidence`` for ``n_parameters`` and
        ``n_cells - n_parameters`` degrees of freedom: the curvature of the confidence region's
        own edge. The linear approximation is good where both measures are well below it.
    parameter_effects : ndarray of shape (n_parameters, n_parameters, n_parameters) or None
        The relative curvature array, faces first, in the basis of a Householder QR of V with the
        cells in C order and the parameters by mode, component and level. ``None`` if ``full`` is
        False, or "auto" and the array too large.
    intrinsic : ndarray of shape (n_intrinsic, n_parameters, n_parameters) or None
        The intrinsic relative curvature array, if it was asked for. Its faces belong to an
        arbitrary orthonormal basis of the acceleration space, so only sums over the faces, such as
        the length of ``d @ intrinsic @ d`` for a direction ``d``, compare between programs.
    intrinsic_norm : float
        The Frobenius norm of the intrinsic array.
    n_intrinsic : int or None
        The dimension of the acceleration space outside the tangent plane. Without the arrays it is
        ``None``, except for a complete, unweighted three-way fit with no loading at a bound.
    n_parameters : int
        The dimension of the tangent plane.
    confidence : float
        As it was asked for.
    normalization : {"last", "unit"}
        The one that was used.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import load_plastocyanin
    >>> from skmultiway.inspection import curvature
    >>> X = load_plastocyanin()
    >>> curvature(PARAFAC(1).fit(X), X)
    <Curvature: RMS parameter effects 0.0684, intrinsic 0.0245; reference 0.502>
    """

    rms_parameter_effects: float
    rms_intrinsic: float
    reference: float
    parameter_effects: Array | None
    intrinsic: Array | None
    intrinsic_norm: float
    n_intrinsic: int | None
    n_parameters: int
    confidence: float
    normalization: str

    def __init__(self, *values: Any, **named: Any) -> None:
        # ``intrinsic`` may be left out, and the later fields then move up.
        names = [field.name for field in fields(self)]
        if "intrinsic" not in named and len(values) + len(named) < len(names):
            names.remove("intrinsic")
        given = dict(zip(names, values, strict=False)) | named
        if len(given) < len(values) + len(named) or {*given, "intrinsic"} != {*names, "intrinsic"}:
            raise TypeError(f"Curvature takes each of {names} once; intrinsic may be left out.")
        vars(self).update({"intrinsic": None} | given)

    def __repr__(self) -> str:
        return (
            f"<Curvature: RMS parameter effects {self.rms_parameter_effects:.3g}, intrinsic "
            f"{self.rms_intrinsic:.3g}; reference {self.reference:.3g}>"
        )


@public("skmultiway.inspection")
def curvature(
    model: Any,
    X: Any,
    *,
    normalization: str = "auto",
    confidence: float = 0.95,
    full: bool | str = "auto",
    intrinsic: bool = False,
    cell_weight: Any = None,
    memory_limit: float = MEMORY_LIMIT,
) -> Curvature:
    """Measure how nonlinear a PARAFAC model is within the reach of its noise.

    These are the relative curvatures of Bates and Watts, as in chapter III of Arboleda (1991).
    They tell whether the linear approximations of :func:`influence` and :func:`jackknife` hold.
    If ``missing_weight_`` is above 0, the missing cells count as zeros of that weight, though not
    towards the noise. A fit with ``alpha`` above 0 is refused.

    Parameters
    ----------
    model : PARAFAC
        A fitted model with at most 2000 parameters, or a ``Pipeline`` or search that contains one.
        Its modes may be free or non-negative; loadings at a bound of zero are held fixed.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to.
    normalization : {"auto", "last", "unit"}, default="auto"
        With "last", the last level is 1 in every mode but the final one; a last level near zero
        is refused. With "unit", as in ``factors_``, columns move along great circles of the unit
        sphere, and each one's largest loading is not counted as a parameter. "auto" is "last"
        unless that is refused, as it usually is for spectra.
    confidence : float, default=0.95
        The confidence level of ``reference``.
    full : bool or "auto", default="auto"
        Whether to form ``parameter_effects``, which takes ``8 * n_parameters**3`` bytes, and to
        count ``n_intrinsic`` where it has no closed form. "auto" does so if ``memory_limit``
        allows.
    intrinsic : bool, default=False
        Whether to form the ``intrinsic`` array too. It can have nearly as many faces as there are
        cells, so this is for small arrays.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.

    Returns
    -------
    Curvature

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.inspection import curvature
    >>> X, _ = make_parafac((10, 8, 6), 2)
    >>> result = curvature(PARAFAC(2).fit(X), X, normalization="unit")
    >>> result.parameter_effects.shape, result.rms_intrinsic < 0.3 * result.reference
    ((44, 44, 44), True)
    """
    confidence, intrinsic = check_confidence(confidence), check_flag(intrinsic, "intrinsic")
    check_choice(normalization, "normalization", ("auto", "last", "unit"))
    optional = isinstance(full, str) and full == "auto"
    full = optional or check_flag(full, "full, unless 'auto',") or intrinsic
    training = find_training(model, X, "curvature", "derivatives", cell_weight, memory_limit)
    training.model.check_smooth("curvature", "To judge the loadings, use level_jackknife")
    fit, normalization = _derivatives(training, normalization)
    size = fit.n_parameters
    training.check_freedom(size, "curvature")
    if size > _MOST_PARAMETERS:
        raise MultiwayError(
            f"curvature takes at most {_MOST_PARAMETERS} parameters, since its work grows as their "
            f"fourth power, and this model has {size}. Fit a part of the array, or compare the "
            "'linear' and 'exact' deletion_estimates of a few cells."
        )
    try:
        tangent, normal, faces, span = fit.accelerations(full)
    except MultiwayError:  # what is refused for another reason than its size is refused again
        if intrinsic or not optional:
            raise
        tangent, normal, faces, span = fit.accelerations(False)
    n_intrinsic = None if span is None else span - size
    outside = fit.intrinsic_faces(n_intrinsic or 0) if intrinsic else None
    radius = math.sqrt(size * training.variance(size))
    for array in (faces, outside):
        if array is not None:
            array *= radius
    return Curvature(
        rms_parameter_effects=radius * _root_mean_square(tangent, size),
        rms_intrinsic=radius * _root_mean_square(normal, size),
        reference=float(special.fdtri(size, training.n_cells - size, confidence) ** -0.5),
        parameter_effects=faces,
        intrinsic=outside,
        intrinsic_norm=radius * math.sqrt(normal[0]),
        n_intrinsic=n_intrinsic,
        n_parameters=size,
        confidence=confidence,
        normalization=normalization,
    )


def _derivatives(training: Training, normalization: str) -> tuple[Derivatives, str]:
    if normalization == "auto":
        with suppress(MultiwayError):  # a last level is near zero
            return training.model.derivatives(training, "last"), "last"
        normalization = "unit"
    return training.model.derivatives(training, normalization), normalization


def _root_mean_square(sums: Array, size: int) -> float:
    """Average the squared curvature over all directions in the tangent plane."""
    return math.sqrt((2 * sums[0] + sums[1]) / (size * (size + 2)))
