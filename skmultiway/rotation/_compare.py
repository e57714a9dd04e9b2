"""Every compromise between simple loadings and a simple core, side by side."""

import copy
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from skmultiway._utils import Array, format_table, import_extra, public
from skmultiway.decomposition._wrappers import unwrap
from skmultiway.exceptions import MultiwayError
from skmultiway.rotation._rotate import Rotator
from skmultiway.rotation._simplicity import simplicity

_MOST_MODES = 10


@public("skmultiway.rotation")
@dataclass(frozen=True, eq=False, repr=False)
class RotationComparison:
    """The result of :func:`compare_rotations`; it prints as a table.

    Attributes
    ----------
    loadings : tuple of length n_rows
        The modes with simple loadings in each row. The first row, ``None``, is the model as given.
    core_variance : ndarray of shape (n_rows,)
        As in :func:`simplicity`.
    quartimax : ndarray of shape (n_rows, n_modes)
        As in :func:`simplicity`.
    models : tuple of length n_rows
        The model of each row, as :func:`rotate` returns it; the first is a copy too.

    Examples
    --------
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker2
    >>> from skmultiway.rotation import compare_rotations
    >>> list(compare_rotations(Tucker2(2).fit(make_tucker()[0])).table)
    ['loadings', 'core_variance', 'quartimax_1', 'quartimax_2']
    """

    loadings: tuple[tuple[int, ...] | None, ...]
    core_variance: Array
    quartimax: Array
    models: tuple[Any, ...]

    @property
    def table(self) -> dict[str, Any]:
        """The columns, as ``pandas.DataFrame`` takes them; modes go by name if they have one."""
        names = unwrap(self.models[0]).mode_names_ or range(self.quartimax.shape[1])
        columns = zip(names, self.quartimax.T, strict=True)
        return {
            "loadings": [modes and tuple(names[m] for m in modes) for modes in self.loadings],
            "core_variance": self.core_variance,
            **{f"quartimax_{name}": q for name, q in columns if not np.isnan(q[0])},
        }

    def to_frame(self) -> Any:
        """Return ``table`` as a pandas ``DataFrame``."""
        return import_extra("pandas", "to_frame").DataFrame(self.table)

    def __repr__(self) -> str:
        numbers = self.table
        labels = ["as given" if modes is None else str(modes) for modes in numbers.pop("loadings")]
        columns = [["loadings", *labels]]
        columns += [[name, *(f"{x:#.5g}" for x in values)] for name, values in numbers.items()]
        return "\n".join(format_table(list(zip(*columns, strict=True))))


@public("skmultiway.rotation")
def compare_rotations(
    model: Any, *, n_init: int = 10, max_iter: int = 5000, tol: float = 1e-12, random_state: Any = 0
) -> RotationComparison:
    """Rotate for every subset of modes, and measure each result, as in Henrion's Table 1.

    In each row the modes of the subset get simple loadings, and the others maximise the variance
    of the squared core entries.

    Parameters
    ----------
    model : Tucker1, Tucker2 or Tucker3
        Fitted, with orthonormal factors, or a ``Pipeline`` or search that ends in one.
    n_init, max_iter, tol, random_state
        As in :func:`rotate`.

    Returns
    -------
    RotationComparison
        One row for the model as given, and one for each subset of its reduced modes.

    Examples
    --------
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker2
    >>> from skmultiway.rotation import compare_rotations
    >>> compare_rotations(Tucker2(2).fit(make_tucker()[0])).loadings
    (None, (), (1,), (2,), (1, 2))
    """
    rotator = Rotator(model, "compare_rotations", n_init, max_iter, tol, random_state)
    modes = rotator.modes
    if len(modes) > _MOST_MODES:
        raise MultiwayError(
            f"The {len(modes)} reduced modes have {2 ** len(modes):,} subsets, too many to "
            "compare. Call rotate for those that matter."
        )
    subsets = [subset for n in range(len(modes) + 1) for subset in combinations(modes, n)]
    rotated = (rotator.rotated(subset, "variance") for subset in subsets)
    models = (copy.deepcopy(rotator.estimator), *rotated)
    measures = [simplicity(each) for each in models]
    return RotationComparison(
        (None, *subsets),
        np.array([measure.core_variance for measure in measures]),
        np.array([measure.quartimax for measure in measures]),
        tuple(map(rotator.in_place_of_model, models)),
    )
