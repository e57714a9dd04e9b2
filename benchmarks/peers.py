"""Every way in which the peers can fit a case.

Each library gets the array in its own layout for free, its stopping rule switched off, and no
work but the iterations that it is asked for.
"""

import contextlib
import io
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyttb
import tensorly
from cases import Array, Case
from pyttb.gcp.handles import gaussian, gaussian_grad
from pyttb.gcp.optimizers import LBFGSB
from tensorly import decomposition

SEEDS = (0, 1, 2)
logging.disable(logging.WARNING)  # pyttb logs every copy that it makes, which would slow it down


@dataclass(frozen=True)
class Setting:
    library: str
    name: str
    fit: Callable[[int], Any]  # takes the number of iterations
    to_array: Callable[[Any], Array]


def settings(case: Case, X: Array) -> Iterator[Setting]:
    if case.model == "PARAFAC":
        yield from _tensorly_parafac(case, X)
        yield from _pyttb_parafac(case, X)
        if find_spec("pygenten") and not np.isnan(X).any():
            yield from _genten(case, X)
    else:
        yield from _tensorly_tucker(case, X)
        yield from _pyttb_tucker(case, X)


def _tensorly_starts() -> dict[str, dict[str, Any]]:
    starts = {f"random {seed}": {"init": "random", "random_state": seed} for seed in SEEDS}
    # Not "symeig_svd": it decomposes the larger Gram matrix of an unfolding, which takes minutes.
    for svd in ("randomized_svd", "truncated_svd"):
        starts[svd] = {"init": "svd", "svd": svd, "random_state": 0}
    return starts


def _tensorly_parafac(case: Case, X: Array) -> Iterator[Setting]:
    missing = np.isnan(X)
    masked = {"mask": (~missing).astype(float)} if missing.any() else {}
    filled = np.where(missing, 0.0, X)
    if not case.nonnegative:
        methods = {
            "line search": partial(decomposition.parafac, linesearch=True, tol=1e-300, **masked),
            "ALS": partial(decomposition.parafac, tol=0, **masked),
        }
    elif masked:  # HALS takes no mask
        methods = {"multiplicative": partial(decomposition.non_negative_parafac, tol=0, **masked)}
    else:
        methods = {"HALS": partial(decomposition.non_negative_parafac_hals, tol=0)}

    def fit(method: Callable[..., Any], start: dict[str, Any], n: int) -> Any:
        return method(filled, case.n_components, n_iter_max=n, **start)

    for name, method in methods.items():
        for label, start in _tensorly_starts().items():
            run = partial(fit, method, start)
            yield Setting("TensorLy", f"{name}, {label}", run, tensorly.cp_to_tensor)


def _random_ktensor(shape: tuple[int, ...], rank: Any, seed: int) -> pyttb.ktensor:
    rng = np.random.default_rng(seed)
    return pyttb.ktensor([np.asfortranarray(rng.uniform(size=(n, rank))) for n in shape])


def _full(model: Any) -> Array:
    return model.full().data


def _pyttb_parafac(case: Case, X: Array) -> Iterator[Setting]:
    missing = np.isnan(X)
    tensor = pyttb.tensor(np.asfortranarray(np.where(missing, 0.0, X)))
    mask = np.asfortranarray(~missing, dtype=float) if missing.any() else None
    starts = {f"random {s}": _random_ktensor(X.shape, case.n_components, s) for s in SEEDS}

    def als(start: Any, n: int) -> Any:
        options = {"stoptol": 0, "printitn": 0, "fixsigns": False}
        return pyttb.cp_als(tensor, case.n_components, maxiters=n, init=start, **options)[0]

    def gcp(start: pyttb.ktensor, n: int) -> Any:
        objective = (gaussian, gaussian_grad, 0.0 if case.nonnegative else -np.inf)
        optimizer = LBFGSB(maxiter=n, maxfun=10 * n + 100, factr=0, pgtol=0)
        start = start * (tensor.norm() / start.norm())
        return pyttb.gcp_opt(tensor, case.n_components, objective, optimizer, start, mask, None, 0)[
            0
        ]

    if mask is None and not case.nonnegative:
        for label, start in {**starts, "nvecs": "nvecs"}.items():
            yield Setting("pyttb", f"ALS, {label}", partial(als, start), _full)
    else:
        for label, start in starts.items():
            yield Setting("pyttb", f"GCP L-BFGS-B, {label}", partial(gcp, start), _full)


def _genten(case: Case, X: Array) -> Iterator[Setting]:
    import pygenten

    tensor = pygenten.make_gt_tensor(pyttb.tensor(np.asfortranarray(X)), copy=True)

    def fit(start: pyttb.ktensor, n: int) -> Any:
        options = {"rank": case.n_components, "maxiters": n, "printitn": 0}
        options["mttkrp_method"] = pygenten.MttkrpPhan  # ten times as fast as its default
        with contextlib.redirect_stdout(io.StringIO()):
            options["init"] = pygenten.make_gt_ktensor(start, copy=True)
            if case.nonnegative:
                return pygenten.cp_opt(tensor, lower=0.0, ftol=0.0, gtol=0.0, **options)[0]
            return pygenten.cp_als(tensor, tol=0.0, **options)[0]

    def to_array(model: Any) -> Array:
        with contextlib.redirect_stdout(io.StringIO()):
            return _full(pygenten.make_ttb_ktensor(model, copy=True))

    for seed in SEEDS:
        start = _random_ktensor(X.shape, case.n_components, seed)
        name = f"{'L-BFGS-B' if case.nonnegative else 'ALS'}, random {seed}"
        yield Setting("pygenten", name, partial(fit, start), to_array)


def _tensorly_tucker(case: Case, X: Array) -> Iterator[Setting]:
    modes = [0, 1, 2] if case.model == "Tucker3" else [1, 2]

    def fit(start: dict[str, Any], n: int) -> Any:
        sizes = list(case.n_components)
        return decomposition.partial_tucker(X, sizes, modes, n_iter_max=n, tol=0, **start)[0]

    def to_array(model: Any) -> Array:
        return tensorly.tenalg.multi_mode_dot(*model, modes=modes)

    for label, start in _tensorly_starts().items():
        yield Setting("TensorLy", f"HOOI, {label}", partial(fit, start), to_array)


def _pyttb_tucker(case: Case, X: Array) -> Iterator[Setting]:
    tensor = pyttb.tensor(np.asfortranarray(X))
    sizes = list(case.n_components) if case.model == "Tucker3" else [len(X), *case.n_components]

    def fit(label: str, n: int) -> Any:
        start: Any = label
        if label == "hosvd":
            start = pyttb.hosvd(tensor, 0.0, verbosity=0, ranks=sizes).factor_matrices
        elif label != "nvecs":
            rng = np.random.default_rng(int(label[-1]))
            start = [rng.uniform(size=shape) for shape in zip(X.shape, sizes, strict=True)]
        with contextlib.redirect_stdout(io.StringIO()):
            return pyttb.tucker_als(tensor, sizes, 0, n, init=start, printitn=0)[0]

    for label in ("hosvd", "nvecs", *(f"random {seed}" for seed in SEEDS)):
        yield Setting("pyttb", f"HOOI, {label}", partial(fit, label), _full)
