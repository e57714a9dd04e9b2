"""The models and the constraints that each diagnostic takes."""

from typing import Any

from skmultiway._data import Multiway
from skmultiway.decomposition import PARAFAC, DTLDInitializer
from skmultiway.decomposition._tucker.estimators import TUCKER
from skmultiway.decomposition._wrappers import preprocess, unwrap


def read_model(model: Any, X: Any, name: str, *, tucker: bool = False) -> tuple[Any, Multiway]:
    """Return the decomposition inside ``model``, and the array as it reached that step."""
    model, X = unwrap(model), preprocess(model, X)
    if isinstance(model, DTLDInitializer):
        raise ValueError(
            f"{name} needs a least-squares fit, which a DTLDInitializer is not. Pass "
            "PARAFAC(n_components, init=model.factors_).fit(X)."
        )
    if isinstance(model, TUCKER) and not tucker:
        raise ValueError(
            f"{name} describes loadings, and those of a Tucker model are not identified: any "
            "rotation of a factor, undone in the core, fits as well. Use influence, which does "
            "not depend on the rotation, or a PARAFAC model."
        )
    if not isinstance(model, (PARAFAC, *TUCKER)):
        raise ValueError(
            f"{name} takes a fitted PARAFAC{' or Tucker' * tucker} model, or a Pipeline or fitted "
            f"search that contains one; got {type(model).__name__}."
        )
    data = model._read_training(X)
    data.check_in_memory(name)
    return model, data


def check_smooth(model: Any, data: Multiway, request: str, alternative: str) -> None:
    """Refuse a constraint under which the derivatives of the plain model do not hold."""
    if isinstance(model, TUCKER):
        if not model._orthonormal:
            raise ValueError(
                f"{request} holds for Tucker models without constraints, and this one is "
                "non-negative. Refit with constraints=None, or cross-validate with "
                "model_selection.CaseDeletion."
            )
        return
    for mode, constraint in enumerate(model._mode_constraints):
        if constraint not in ("free", "nonnegative"):
            raise ValueError(
                f"{request} holds for modes that are free or 'nonnegative', but "
                f"{data.labels.name_mode(mode)} has the constraint {constraint!r}. {alternative}, "
                "which refits the model under its constraints."
            )
