"""One call that puts the verdict and the sections on a page."""

from __future__ import annotations

import os
from importlib import resources
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator, is_regressor

from skmultiway._utils import MEMORY_LIMIT, check_integer, collect_findings, import_extra, public
from skmultiway.decomposition._interface import refuse
from skmultiway.decomposition._wrappers import unwrap
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection import RankComparison
from skmultiway.plot._report import sections
from skmultiway.plot._report.evidence import Evidence
from skmultiway.plot._report.parts import percent
from skmultiway.plot._report.verdict import Verdict

_FOR_REGRESSION = (
    "A regression is judged by its predictions: use scikit-learn's cross_val_predict and "
    "PredictionErrorDisplay."
)


@public("skmultiway.plot")
class Report:
    """The result of :func:`report`. A notebook shows the page, and ``print`` gives the verdict.

    Attributes
    ----------
    html : str
        The whole page, with its figures and its style inside it.
    path : Path or None
        The file that it was written to, as an absolute path.
    """

    def __init__(self, html: str, body: str, verdict: str, path: Path | None) -> None:
        self.html, self.path, self._body, self._verdict = html, path, body, verdict

    def __repr__(self) -> str:
        return self._verdict

    def _repr_html_(self) -> str:
        return self._body


@public("skmultiway.plot")
def report(
    model: Any,
    X: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    n_splits: int = 1,
    groups: Any = None,
    cell_weight: Any = None,
    memory_limit: float = MEMORY_LIMIT,
) -> Report:
    """Check a fitted model, and put the verdict and the evidence on one HTML page.

    The verdict says whether the fit converged, whether it replicates in halves of the samples,
    whether it is degenerate, which samples to look at, and what to try next. The components, the
    fit, the residuals, the outliers, the validation, the scores and the settings follow. What does
    not apply to the model is left out, with the reason. The page needs no network and no script.

    Parameters
    ----------
    model : estimator or RankComparison
        A fitted decomposition, a ``Pipeline`` or search that contains one, or the result of
        ``compare_ranks``.
    X : array-like of shape (n_samples, J, K, ...), list of matrices, or Cells
        The data that ``model`` was fitted to. Any other are refused, as is a Dask array.
    path : str or path-like, optional
        A file to write the page to. One that exists is replaced.
    n_splits : int, default=1
        The number of pairs of halves to fit, as for ``model_selection.split_half``. With 0 nothing
        is fitted, and replication is not checked.
    groups : array-like of shape (n_samples,), optional
        Samples with the same value, such as replicates, stay in one half.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    memory_limit : float, default=2e9
        The most bytes to use for the residuals; a larger request is refused at once.

    Returns
    -------
    Report

    Examples
    --------
    >>> from skmultiway import PARAFAC, plot
    >>> from skmultiway.datasets import make_fluorescence
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> X[7, 10:15] += 1
    >>> print(plot.report(PARAFAC(3).fit(X), X, "report.html"))  # doctest: +SKIP
    This model needs a closer look.
    [look] Samples: Look at sample07 (large residuals).
    ...
    """
    jinja2 = import_extra("jinja2", "plot.report")
    import_extra("matplotlib", "plot.report")
    file, n_splits = _check_path(path), check_integer(n_splits, "n_splits", minimum=0)
    fitted = model.best_model if isinstance(model, RankComparison) else model
    if isinstance(last := unwrap(fitted), BaseEstimator) and is_regressor(last):
        refuse(last, "factors", "plot.report", _FOR_REGRESSION)
    with collect_findings():  # the verdict has those of the fit, which these would repeat
        evidence = Evidence(fitted, X, n_splits, groups, cell_weight, memory_limit)
        verdict = Verdict(evidence)
        parts = {
            "Components": list(sections.components(evidence)),
            "Fit": list(sections.fit(evidence)),
            "Residuals": list(sections.residuals(evidence)),
            "Outliers": list(sections.outliers(evidence, verdict)),
            "Validation": list(sections.validation(evidence, model)),
            "Scores": list(sections.scores(evidence, verdict, fitted)),
            "Settings": list(sections.settings(evidence, fitted)),
        }
    files = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    fit = evidence.estimator
    content = {
        "name": type(fit).__name__,
        "size": fit.n_components,
        "shape": evidence.shape,
        "explained": percent(fit.explained_variance_),
        "verdict": verdict,
        "sections": parts,
    }
    template = environment.get_template("report.html")
    html, body = (template.render(content, standalone=alone) for alone in (True, False))
    if file is not None:
        file.write_text(html, encoding="utf-8", errors="replace")
    return Report(html, body, str(verdict), file)


def _check_path(path: Any) -> Path | None:
    """Refuse a path before the work is done."""
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike):
        raise MultiwayError(f"path must be a file name, such as 'report.html'; got {path!r:.80}.")
    file = Path(path).expanduser().absolute()
    if file.is_dir():
        raise MultiwayError(f"{file} is a folder. Name a file, such as {file / 'report.html'}.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {file.parent}. Create it, or correct path.")
    return file
