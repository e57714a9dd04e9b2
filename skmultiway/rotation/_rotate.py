"""Simple loadings in some modes, and a simple core through the others."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator

from skmultiway._linalg.mode_products import Factors, diagonal_mask, project, reduced_modes
from skmultiway._utils import (
    Array,
    check_choice,
    check_integer,
    check_modes,
    check_n_init,
    check_number,
    make_generator,
    public,
    warn,
)
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import all_steps, find_model
from skmultiway.exceptions import MultiwayError
from skmultiway.rotation._ascent import Goal, Search, maximise


@public("skmultiway.rotation")
def rotate(
    model: Any,
    *,
    loadings: int | str | Sequence[int | str] = (),
    core: str | None = "variance",
    criterion: str = "quartimax",
    diagonal_modes: Sequence[int | str] | None = None,
    n_init: int = 10,
    max_iter: int = 5000,
    tol: float = 1e-12,
    random_state: Any = 0,
) -> Any:
    """Return a copy of a Tucker model, rotated to simple structure with no change of fit.

    The modes in ``loadings`` get simple loadings. The other reduced modes are then rotated to
    simplify the core. This is the compromise of Henrion (1998).

    Parameters
    ----------
    model : Tucker1, Tucker2 or Tucker3
        Fitted, with orthonormal factors, or a ``Pipeline`` or search that ends in one. It is not
        changed.
    loadings : int, str or sequence of them, default=()
        The modes whose loadings to simplify.
    core : {"variance", "diagonal", "superdiagonal"} or None, default="variance"
        What the other modes maximise: the variance of the squared core entries; the squares on
        the diagonal of each slice; or those of the entries whose indices agree in all reduced
        modes. ``None`` leaves them as they are.
    criterion : {"quartimax", "varimax"}, default="quartimax"
        For the loadings. With orthonormal columns the two differ by a constant, so they give the
        same rotation.
    diagonal_modes : pair of int or str, optional
        For ``core="diagonal"``, the rows and the columns of a slice. By default, the last two
        reduced modes.
    n_init : int, default=10
        The number of starts, since the criteria have local maxima. The first is the model as it
        is, and the others are random.
    max_iter : int, default=5000
        The most sweeps over the modes, for each start.
    tol : float, default=1e-12
        Stop when a sweep raises the criterion by less than this share of it.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts.

    Returns
    -------
    Tucker1, Tucker2, Tucker3 or Pipeline
        A fitted estimator with new ``factors_`` and ``core_``, and the same ``reconstruct()``.
        Components are sorted by size, with their largest loading positive. To fit it again undoes
        the rotation. Given a ``Pipeline``, or a search whose best estimator is one, it is a copy
        of that ``Pipeline`` with the rotated model as its last step.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker3
    >>> from skmultiway.rotation import rotate, simplicity
    >>> model = Tucker3(2).fit(make_tucker(n_components=2)[0])
    >>> rotated = rotate(model, loadings=[1])
    >>> bool(simplicity(rotated).quartimax[1] > simplicity(model).quartimax[1])
    True
    >>> np.allclose(rotated.reconstruct(), model.reconstruct())
    True
    """
    rotator = Rotator(model, "rotate", n_init, max_iter, tol, random_state)
    check_choice(criterion, "criterion", ["quartimax", "varimax"])
    simple = rotator.check_reduced(loadings, "loadings")
    return rotator.in_place_of_model(
        rotator.rotated(simple, core, rotator.check_diagonal(core, diagonal_modes))
    )


class Rotator:
    """Rotates one model in several ways, and finds each mode's simplest loadings only once."""

    def __init__(
        self, model: Any, needed_by: str, n_init: int, max_iter: int, tol: float, random_state: Any
    ) -> None:
        self.model = find_model(model, needed_by, "core")
        self.core, self.factors = self.model.core(needed_by), self.model.factors()
        self.estimator = self.model.estimator
        self._whole = ending_in(self.estimator, model, needed_by)
        self.modes = reduced_modes(self.factors)
        check_n_init(n_init, auto=False)
        seed = int(make_generator(random_state).integers(2**31))
        self.search = Search(
            n_init, check_integer(max_iter, "max_iter"), check_number(tol, "tol"), seed
        )
        self._simplest: dict[int, Array | None] = {}

    def check_reduced(self, value: Any, name: str) -> tuple[int, ...]:
        modes = check_modes(value, name, self.core.ndim, self.model.labels.mode_names)
        for mode in modes:
            check_has_loadings(self.model, mode, name)
        return modes

    def check_diagonal(self, core: str | None, modes: Any) -> tuple[int, ...]:
        """Return the modes whose indices agree on the diagonal, if ``core`` asks for one."""
        if core is not None:
            check_choice(core, "core, unless None,", ["variance", "diagonal", "superdiagonal"])
        if modes is not None and core != "diagonal":
            raise MultiwayError(f"diagonal_modes is only for core='diagonal'; got core={core!r}.")
        if core in (None, "variance"):
            return ()
        diagonal = tuple(self.modes[-2:] if core == "diagonal" else self.modes)
        if modes is not None:
            diagonal = self.check_reduced(modes, "diagonal_modes")
        if len(diagonal) < 2 or (core == "diagonal" and len(diagonal) > 2):
            raise MultiwayError(
                f"core={core!r} needs two reduced modes for its diagonal; got the modes "
                f"{diagonal}. Name two in diagonal_modes, or use core='variance'."
            )
        return diagonal

    def rotated(self, simple: Sequence[int], core: str | None, diagonal: Sequence[int] = ()) -> Any:
        turns = [self._turn(mode) if mode in simple else None for mode in range(self.core.ndim)]
        entries = np.nan_to_num(self.core)
        unit = np.abs(entries).max() or 1.0
        entries, factors = _turned(entries / unit, self.factors, turns)
        if core is not None:
            goal = Goal([mode for mode in diagonal or self.modes if mode not in simple])
            if diagonal:
                mask = diagonal_mask(entries.shape, diagonal)
                goal = Goal(goal.modes, mask, [mode for mode in diagonal if mode in simple])
            entries, factors = _turned(entries, factors, self._maximise(entries, goal))
        return self.model.rotated(entries * unit, factors, diagonal)

    def in_place_of_model(self, rotated: Any) -> Any:
        """Return ``rotated``, at the end of a copy of the Pipeline if there is one."""
        return copy.deepcopy(self._whole, {id(self.estimator): rotated})

    def _turn(self, mode: int) -> Array | None:
        if mode not in self._simplest:
            loadings = np.nan_to_num(np.asarray(self.factors[mode]))
            self._simplest[mode] = self._maximise(loadings, Goal([1]))[1]
        return self._simplest[mode]

    def _maximise(self, array: Array, goal: Goal) -> Factors:
        ascent = maximise(array, goal, self.search)
        if not ascent.converged:
            warn(
                f"The rotation stopped at max_iter={self.search.max_iter} before it converged. "
                "The fit is unchanged, but it could be simpler. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        return ascent.turns


def check_has_loadings(model: ModelInterface, mode: int, name: str) -> None:
    if mode not in (reduced := reduced_modes(model.factors())):
        raise MultiwayError(
            f"{name} names {model.labels.name_mode(mode)}, which this "
            f"{type(model.estimator).__name__} does not reduce, so it has no loadings. "
            f"Choose among the modes {tuple(reduced)}."
        )


def ending_in(step: Any, model: Any, needed_by: str) -> Any:
    """Return the Pipeline or bare step that ``model`` stands for; it must end in ``step``."""
    last = all_steps(model)[-1]
    if last is not step:
        raise MultiwayError(
            f"{needed_by} takes a Pipeline that ends in the Tucker model, but "
            f"{type(last).__name__} follows it, and was fitted to the unrotated scores. Pass the "
            "steps up to the model, as in pipeline[:-1], and fit the later ones again to the "
            "rotated transform(X)."
        )
    while isinstance(model, FrozenEstimator) or hasattr(model, "best_estimator_"):
        model = model.estimator if isinstance(model, FrozenEstimator) else model.best_estimator_
    return model


def _turned(core: Array, factors: Factors, turns: Factors) -> tuple[Array, list[Array | None]]:
    pairs = zip(factors, turns, strict=True)
    return project(core, turns), [f if f is None or t is None else f @ t for f, t in pairs]
