"""The sections of a report, after its verdict."""

from __future__ import annotations

import math
import platform
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from skmultiway._utils import Array, name_component
from skmultiway.decomposition._wrappers import all_steps
from skmultiway.model_selection import RankComparison
from skmultiway.plot._convergence import ConvergenceDisplay
from skmultiway.plot._core import CoreDisplay
from skmultiway.plot._eigenvalues import EigenvalueDisplay
from skmultiway.plot._influence import InfluenceDisplay
from skmultiway.plot._joint import JointDisplay
from skmultiway.plot._landscape import LandscapeDisplay
from skmultiway.plot._levels import Levels, name_mode
from skmultiway.plot._loadings import LoadingsDisplay
from skmultiway.plot._outliers import OutlierMapDisplay
from skmultiway.plot._plane import ComponentPlaneDisplay
from skmultiway.plot._ranks import RankDisplay
from skmultiway.plot._report.evidence import Absent, Evidence
from skmultiway.plot._report.parts import (
    Note,
    Part,
    Table,
    column,
    figure,
    left_out,
    number,
    percent,
)
from skmultiway.plot._report.verdict import AGREEMENT, Verdict
from skmultiway.plot._residual import ResidualDisplay
from skmultiway.plot._split_half import SplitHalfDisplay
from skmultiway.preprocessing import MultiwayScaler

_MOST_DRAWN = 10  # components in one figure, which is as many as there are colours
_MOST_PROFILES = 60  # samples whose own profiles are drawn
_MOST_NAMED_SCORES = 50  # samples; more are drawn as a cloud
_MOST_ROWS = 20  # of a table other than the scores
_MOST_SCORES, _MOST_SAMPLES = 20, 5000  # columns and rows of the scores; about 2 MB


def components(evidence: Evidence) -> Iterator[Part]:
    model, fit = evidence.model, evidence.estimator
    loadings = list(model.loadings())
    modes = [mode for mode, factor in enumerate(loadings) if factor is not None]
    has_core = "core" in evidence.offers
    if has_core:
        caption = "Each mode has its own components, and the core says which go together."
    else:
        caption = "Each component has one colour throughout the report."
        yield _component_table(evidence, loadings)
    if np.ndim(loadings[1]) == 3:
        step = math.ceil(len(loadings[1]) / _MOST_PROFILES)
        caption += " Each sample has its own profiles"
        caption += f"; those of one sample in {step} are drawn." if step > 1 else "."
        loadings[:2] = loadings[0][::step], loadings[1][::step]
    if shared := [mode for mode in modes if mode]:
        yield _by_mode(
            "Loadings",
            caption,
            lambda **chosen: LoadingsDisplay(loadings, **chosen, **model.names).plot(),
            {mode: loadings[mode] for mode in shared},
        )
    if has_core and len(modes) > 1:
        caption = "Each entry joins one component of each mode. The largest are the ones to read."
        yield figure("Core", caption, partial(CoreDisplay.from_estimator, fit))
    if has_core and len(shared) > 1:
        caption = "Levels of the two modes go together if they lie far out in one direction."
        joint = partial(JointDisplay.from_estimator, fit, modes=shared[-2:])
        yield figure("Joint plot", caption, joint)
    elif len(evidence.shape) > 2 and not (has_core and shared):
        chosen = range(min(loadings[0].shape[1], _MOST_DRAWN))
        draw = partial(LandscapeDisplay.from_estimator, fit, components=chosen)
        yield figure("Landscapes", "A component as it would look alone.", draw)


def _by_mode(title: str, caption: str, draw: Callable[..., Any], factors: dict[int, Array]) -> Part:
    """Give each mode an image of its own, so that they can stack on a narrow screen."""
    sizes = {mode: factor.shape[-1] for mode, factor in factors.items()}
    if max(sizes.values()) > _MOST_DRAWN:
        caption += f" Only the first {_MOST_DRAWN} components are drawn."
    draws = (
        partial(draw, modes=mode, components=range(min(size, _MOST_DRAWN)))
        for mode, size in sizes.items()
    )
    return figure(title, caption, *draws)


def _component_table(evidence: Evidence, loadings: list[Any]) -> Table:
    shares, labels = evidence.estimator.explained_variance_ratio_, evidence.model.labels
    head = ["Component", "Share"]
    columns = [list(map(name_component, range(len(shares)))), [number(s, ".1%") for s in shares]]
    for mode, factor in enumerate(loadings[1:], 1):
        if factor.ndim == 3:  # the profile of the sample that has the most of the component
            fullest = np.nan_to_num(np.abs(loadings[0])).argmax(axis=0)
            factor = factor[fullest, :, np.arange(len(shares))].T
        levels = Levels.of(labels, mode, len(factor))
        head.append(f"Peak: {levels.title}")
        columns.append([levels.full_names[i] for i in np.nan_to_num(np.abs(factor)).argmax(axis=0)])
    caption = (
        "A share is the component's own sum of squares over that of the data. Components overlap, "
        "so the shares need not add up to the explained variance."
    )
    return Table("Sizes and peaks", caption, head, list(zip(*columns, strict=True)))


def fit(evidence: Evidence) -> Iterator[Part]:
    model, core = evidence.estimator, evidence.core_consistency
    rows = [
        ("Explained variance", percent(model.explained_variance_)),
        ("Residual sum of squares", number(model.sse_, ".7g")),
        ("Cells in the fit", f"{evidence.n_cells:,} of {np.prod(evidence.shape):,}"),
        ("Free parameters", f"{evidence.model.n_parameters:,}"),
    ]
    if not isinstance(core, Absent):
        rows.append(("Core consistency", f"{core:.1f}%"))
    caption = "These refer to the array as it reaches the decomposition, after any preprocessing."
    yield Table("Measures of fit", caption, (), rows)
    if isinstance(core, Absent):
        yield left_out("Core consistency", core)
    if "starts" in evidence.offers:
        caption = (
            "Several starts that end at the lowest loss speak against a local minimum. A start "
            "that fell behind was stopped, and keeps the loss that it had then."
        )
        if np.ndim(evidence.model.loadings()[1]) == 3 and evidence.estimator.constraints:
            caption += " These losses are from before any constraint on the profiles."
        yield figure("Convergence", caption, partial(ConvergenceDisplay.from_estimator, model))
    if "eigenvalues" in evidence.offers:
        caption = "A slab separates the components well if its eigenvalues lie far apart."
        yield figure("Eigenvalues", caption, partial(EigenvalueDisplay.from_estimator, model))


def residuals(evidence: Evidence) -> Iterator[Part]:
    if len(evidence.shape) < 3:
        yield left_out("Residuals", Absent("A sample with a single mode has no image."))
        return
    sizes = evidence.estimator.residual_distance_ if "outliers" in evidence.offers else evidence.rms
    order = np.argsort(sizes)[: np.isfinite(sizes).sum()]
    draw = partial(
        ResidualDisplay.from_estimator,
        evidence.estimator,
        evidence.X,
        cell_weight=evidence.cell_weight,
    )
    caption = (
        "The sample with the median residual. Residuals should look like noise: a peak suggests a "
        "missing component, a diagonal ridge scatter, and a wave a shifted peak."
    )
    yield figure("A typical sample", caption, partial(draw, sample=order[(len(order) - 1) // 2]))
    if len(order) > 1:
        caption = "The sample with the largest residuals for its number of cells."
        yield figure("The worst sample", caption, partial(draw, sample=order[-1]))


def outliers(evidence: Evidence, verdict: Verdict) -> Iterator[Part]:
    if "outliers" in evidence.offers:
        caption = (
            "Samples above the horizontal line were left out of the fit. Those only to the right "
            "of the vertical line are unusual, but follow the model. Single cells left out of the "
            f"other samples: {evidence.estimator.outlying_cells_[~evidence.rejected].sum():,}."
        )
        draw = partial(OutlierMapDisplay.from_estimator, evidence.estimator)
        yield figure("Outlier map", caption, draw)
    else:
        caption = (
            "A sample far to the right shapes a component nearly alone, and one far up does not "
            "follow the model. Some samples pass the dashed limits by chance, so the verdict names "
            "only those that stand out clearly."
        )
        display = InfluenceDisplay(evidence.leverage, evidence.sse, **evidence.model.names)
        yield figure("Leverage and residuals", caption, display.plot)
    if named := list(verdict.suspects)[:_MOST_ROWS]:
        head, columns = _diagnostics(evidence, named)
        reasons = [verdict.suspects[sample] for sample in named]
        rows = list(zip(evidence.name_samples(named), reasons, *columns, strict=True))
        caption = f"The first {len(named)} of {len(verdict.suspects)}; the scores mark them all."
        caption *= len(named) < len(verdict.suspects)
        yield Table("Samples that stand out", caption, ["Sample", "Why", *head], rows, words={0, 1})


def _diagnostics(evidence: Evidence, samples: Any) -> tuple[list[str], list[list[str]]]:
    if "outliers" in evidence.offers:
        columns = {
            "Score distance": column(evidence.estimator.score_distance_[samples], 3),
            "Residual distance": column(evidence.estimator.residual_distance_[samples], 3),
        }
    else:
        columns = {
            "Leverage": [number(value, ".3f") for value in evidence.leverage[samples]],
            "RMS residual": column(evidence.rms[samples], 3),
            "Unexplained": [number(value, ".2%") for value in evidence.unexplained[samples]],
        }
    return list(columns), list(columns.values())


def validation(evidence: Evidence, given: Any) -> Iterator[Part]:
    halves = evidence.halves
    if isinstance(halves, Absent):
        yield left_out("Split-half analysis", halves)
    else:
        first, second = map(len, halves.halves)
        caption = (
            f"The model was fitted anew to {first} samples and to the other {second}, after "
            f"preprocessing. Real components show in both, with a congruence above {AGREEMENT}."
            + f" This is the worst of {len(halves.splits)} splits."
            * bool(halves.splits)
        )
        draw = partial(SplitHalfDisplay.from_result, halves)
        compared = {mode: halves.factors[0][mode] for mode in halves.congruences}
        yield _by_mode("Split-half analysis", caption, draw, compared)
    if isinstance(given, RankComparison):
        caption = "The report is on the recommended size."
        yield figure("Number of components", caption, partial(RankDisplay.from_result, given))
        if given.reasons:
            rows = [(str(size), reason) for size, reason in given.reasons.items()]
            head, best = ["Size", "Evidence"], {given.best_index}
            yield Table("The sizes compared", "", head, rows, marked=best, words={0, 1})
    elif hasattr(given, "best_estimator_"):
        yield _search_table(given)


def _search_table(search: Any) -> Table:
    results, best = search.cv_results_, int(search.best_index_)
    n_rows = len(results["params"])
    shown = sorted(sorted(range(n_rows), key=lambda row: abs(row - best))[:_MOST_ROWS])
    metrics = [key for key in results if key.startswith("mean_test_")]
    rows = [
        [
            ", ".join(f"{name}={value!r:.80}" for name, value in results["params"][row].items()),
            *(number(results[key][row], ".5g") for key in metrics),
        ]
        for row in shown
    ]
    head = ["Settings", *(key.removeprefix("mean_test_").replace("_", " ") for key in metrics)]
    caption = "Means over the test sets. The report is on the marked candidate."
    caption += f" These are {len(shown)} of {n_rows}." * (len(shown) < n_rows)
    return Table("The search", caption, head, rows, marked={shown.index(best)})


def scores(evidence: Evidence, verdict: Verdict, model: Any) -> Iterator[Part]:
    fit, values = evidence.estimator, evidence.model.loadings()[0]
    caption, name = "How much of each component each sample has.", name_component
    if any(isinstance(step, MultiwayScaler) and 0 in step.scales_ for step in all_steps(model)):
        caption = (
            "Each sample was scaled to the same size, so these show its composition, not its "
            "amounts. For fluorescence, fluorescence.fmax gives the amounts."
        )
    if values is None:
        values, name = np.asarray(fit.transform(evidence.X)), lambda component: f"Score {component}"
        caption = "This model does not reduce the samples, so their scores are slabs of the core."
    elif len(values) > _MOST_NAMED_SCORES and values.shape[1] > 1:
        cloud = partial(ComponentPlaneDisplay.from_estimator, fit, max_names=10)
        yield figure("Plot of scores", "The first two components, one against the other.", cloud)
    else:
        draw = partial(LoadingsDisplay.from_estimator, fit)
        yield _by_mode("Plot of scores", "", draw, {0: values})
    shown = values[:_MOST_SAMPLES, :_MOST_SCORES]
    if shown.shape != values.shape:
        caption += (
            f" These are the first {len(shown):,} samples and {shown.shape[1]} scores; the "
            "model's transform gives them all."
        )
    caption += " The samples that the verdict names are marked." * bool(verdict.suspects)
    head, columns = _diagnostics(evidence, slice(len(shown)))
    head = ["Sample", *map(name, range(shown.shape[1])), *head]
    rows = list(zip(evidence.samples.full_names, *map(column, shown.T), *columns, strict=False))
    yield Table("Table of scores", caption, head, rows, marked=set(verdict.suspects))


def settings(evidence: Evidence, model: Any) -> Iterator[Part]:
    with np.printoptions(threshold=20):
        steps = [_call(step) for step in all_steps(model)]
    title = "The estimator" if len(steps) == 1 else "The steps, in order"
    yield Note(title, "\n\n".join(steps), "code")
    rows = []
    for mode, length in enumerate(evidence.shape):
        names = Levels.of(evidence.model.labels, mode, length).full_names
        rows.append([name_mode(evidence.model.labels, mode), f"{length:,}", names[0], names[-1]])
    yield Table("The array", "", ["Mode", "Levels", "First", "Last"], rows)
    packages = "skmultiway", "sklearn", "numpy", "scipy"
    versions = [f"{name} {import_module(name).__version__}" for name in packages]
    system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    yield Note("Versions", f"{', '.join(versions)}, {system}.")


def _call(step: Any) -> str:
    """Write every argument, since a default may change; ``repr`` would leave some out."""
    arguments = (f"{name}={value!r:.2000}" for name, value in step.get_params(deep=False).items())
    return f"{type(step).__name__}({', '.join(arguments)})"
