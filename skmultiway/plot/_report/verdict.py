"""The evidence on a model, judged and put into plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.stats import median_abs_deviation

from skmultiway._linalg.products import triple_cosines
from skmultiway._utils import Array, list_briefly, name_component
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning
from skmultiway.model_selection._support import CHECKS, noise_fit
from skmultiway.plot._levels import name_mode
from skmultiway.plot._report.evidence import Absent, Evidence

AGREEMENT = 0.95  # the congruence at which two loadings count as equal
_CONSISTENT = 80.0  # percent; Bro and Kiers (2003) call about 90 trilinear, and 50 problematic
_SAME_LOSS = 1e-4  # relative
_EXACT = 1e-10  # an unexplained share that is rounding, or the solver's tolerance
# Of many samples some always pass the limits of the influence plot, so the verdict asks for more.
_TIMES_MEAN_LEVERAGE, _LEAST_LEVERAGE = 3.0, 0.2
_TIMES_MEDIAN_RESIDUAL, _DEVIATIONS = 2.0, 3.0
_LARGE_PATTERN = 0.35  # of the residuals; scatter and noise spread over many patterns
_DOMINANT_PATTERN = 2 / 3  # of the residuals; it counts however small it is
_SLIGHT_PATTERN = 0.01  # of the smallest component
_CANCELLING = -0.5  # a triple cosine at which two equal components lose half their squares

Status = Literal["fails", "look", "passes", "unchecked"]
_HEADLINES = {
    "fails": "Do not interpret this model as it stands.",
    "look": "This model needs a closer look.",
    "passes": "This model passes every check that could be made.",
}
_FEWER = "Try fewer components. model_selection.compare_ranks gives the evidence on each number."
_MORE = (
    "Look at the residuals. If they show a peak, try one more component. A wave means that peaks "
    "shift between samples, which PARAFAC2 allows for."
)
_EITHER = (
    "Some findings point to fewer components and some to more. Look at the residuals, and compare "
    "several numbers with model_selection.compare_ranks."
)
_TOPICS: dict[type[Warning], tuple[str, Status]] = {
    DegeneracyWarning: ("Degeneracy", "fails"),
    UniquenessWarning: ("Uniqueness", "fails"),
    MissingDataWarning: ("Missing cells", "look"),
}


class Check(NamedTuple):
    topic: str
    status: Status
    text: str
    advice: str = ""


class Verdict:
    """The checks, the gravest first, and the samples that they name, each with its reason."""

    def __init__(self, evidence: Evidence) -> None:
        self.suspects = _suspects(evidence)
        checks = [
            _samples(evidence, self.suspects),
            *_findings_of_fit(evidence),
            *_degeneracy(evidence),
            _convergence(evidence),
            *_overlap(evidence),
            _replication(evidence),
            *_core_consistency(evidence),
            _residuals(evidence),
        ]
        order = [*_HEADLINES, "unchecked"]
        self.checks = sorted(checks, key=lambda check: order.index(check.status))
        self.status = self.checks[0].status
        self.headline = _HEADLINES[self.status]
        # Causes come before their effects: bad samples, or too similar ones, can cause the rest.
        steps = [check.advice for check in checks if check.advice]
        if _FEWER in steps and _MORE in steps:
            steps = [_EITHER if step in (_FEWER, _MORE) else step for step in steps]
        self.advice = list(dict.fromkeys(steps)) or [
            "See whether the components make sense in your field, which no check can tell. "
            "inspection.bootstrap then gives intervals for the loadings."
        ]

    def __str__(self) -> str:
        lines = [f"[{one.status}] {one.topic}: {one.text}" for one in self.checks]
        return "\n".join([self.headline, *lines, *(f"Next: {step}" for step in self.advice)])


def _findings_of_fit(evidence: Evidence) -> Iterator[Check]:
    if evidence.model.findings is None:
        text = "This model was stored without the warnings of its fit, such as of degeneracy."
        yield Check("Warnings", "look", text, "Fit the model again, and make a new report.")
    for finding in evidence.findings:
        if finding.kind == "not_converged" and not evidence.estimator.converged_:
            continue  # the check of convergence says it
        topic, status = _TOPICS.get(finding.category, ("Warning", "look"))
        # The finding of an older stored model has its remedy within its text.
        advice = finding.remedy or f'Follow up the finding "{topic}".'
        yield Check(topic, status, f"{finding.text} {finding.in_figures}".rstrip(), advice)


def _degeneracy(evidence: Evidence) -> Iterator[Check]:
    """Yield what is left to say where the fit gave no warning of it."""
    findings, cosine, topic = evidence.model.findings, evidence.worst_triple_cosine, "Degeneracy"
    is_known = any(finding.kind == "degenerate" for finding in findings or ())
    if "core_consistency" not in evidence.offers or is_known:
        return
    if cosine < _CANCELLING:
        text = (
            f"Two components partly cancel each other (triple cosine {cosine:.2f}). Towards -1 "
            "they are degenerate, and cannot be interpreted."
        )
        advice = "See whether the components last under an 'orthogonal' mode, or use Tucker3."
        yield Check(topic, "look", text, advice)
    elif findings is not None and evidence.estimator.n_components > 1:
        yield Check(topic, "passes", "No components grow and cancel each other.")


def _convergence(evidence: Evidence) -> Check:
    fit, topic = evidence.estimator, "Convergence"
    if "max_iter" not in fit.get_params():
        text = "This is a direct solution, which does not iterate to the least-squares fit."
        return Check(topic, "unchecked", text, "Refine it with PARAFAC(init=model.factors_).")
    if not fit.converged_:
        text = f"The fit stopped after {_count(fit.n_iter_, 'iteration')}, before it converged."
        advice = ""
        if fit.n_iter_ >= fit.max_iter:
            advice = "Raise max_iter, or use fewer components."
        return Check(topic, "fails", text, advice)
    losses = fit.start_losses_
    if "starts" not in evidence.offers or len(losses) == 1 or _is_exact(evidence):
        return Check(topic, "passes", "The fit converged.")
    agreed = int((losses <= losses.min() * (1 + _SAME_LOSS)).sum())
    if agreed > 1:
        text = f"The fit converged, and {agreed} of {len(losses)} starts reached its loss."
        return Check(topic, "passes", text)
    text = f"The fit converged, but only 1 of {len(losses)} starts reached its loss."
    advice = "Fit with a larger n_init, to see whether there is a better solution."
    return Check(topic, "look", text, advice)


def _replication(evidence: Evidence) -> Check:
    halves, topic = evidence.halves, "Replication"
    if isinstance(halves, Absent):
        return Check(topic, "unchecked", halves.reason)
    if halves.worst >= AGREEMENT:
        text = f"Separate fits to halves of the samples agree (congruence {halves.worst:.3f})."
        return Check(topic, "passes", text)
    if "core" in evidence.offers:
        # The weakest direction of a mode may be noise, while the leading ones can still be read.
        least = min(cosines.max() for cosines in halves.congruences.values())
        modes = (
            f"{name_mode(evidence.model.labels, mode)} {', '.join(f'{c:.2f}' for c in cosines)}"
            for mode, cosines in halves.congruences.items()
        )
        text = (
            "Separate fits to halves of the samples do not share every direction. From the best "
            f"to the worst, the congruences are: {'; '.join(modes)}. A mode has as many stable "
            f"components as it has values near or above {AGREEMENT}."
        )
    else:
        least = halves.worst
        apart = np.flatnonzero(
            np.min(list(halves.congruences.values()), axis=0) < AGREEMENT
        ).tolist()
        text = (
            "Separate fits to halves of the samples disagree about "
            f"{list_briefly(map(name_component, apart))} (lowest congruence {least:.3f}, where "
            f"{AGREEMENT} counts as agreement). Either the number of components is wrong, or a "
            "few samples shape them."
        )
    return Check(topic, "fails" if least < CHECKS["replication"] else "look", text, _FEWER)


def _core_consistency(evidence: Evidence) -> Iterator[Check]:
    value, topic = evidence.core_consistency, "Core consistency"
    if isinstance(value, Absent):
        return
    text = f"It is only {value:.0f}%" if value >= 0 else "It is below zero"
    if value >= _CONSISTENT:
        yield Check(topic, "passes", f"At {value:.0f}%, the components hardly interact.")
    elif _halves_agree(evidence):
        text += (
            ". That can mean too many components, but it also happens with real ones that overlap, "
            "and the halves agree on these."
        )
        yield Check(topic, "look", text, _FEWER)
    else:
        status: Status = "fails" if value < CHECKS["core_consistency"] else "look"
        text += ", which suggests too many components, or a poor solution."
        yield Check(topic, status, text, _FEWER)


def _overlap(evidence: Evidence) -> Iterator[Check]:
    if (overlap := evidence.model.overlap()) <= CHECKS["overlap"]:
        return
    cosines = np.abs(np.triu(triple_cosines([np.nan_to_num(evidence.model.factors()[0])]), 1))
    if len(alike := np.unique(np.argwhere(cosines > CHECKS["overlap"]))):
        text = (
            f"Each of {list_briefly(map(name_component, alike))} has scores nearly proportional to "
            f"another's (congruence up to {cosines.max():.3f}), so these samples hardly tell them "
            "apart."
        )
        yield Check("Overlap", "look", text, "Add samples that differ more in composition.")
    else:
        text = (
            f"Two components have nearly the same loadings in one mode (congruence {overlap:.3f}). "
            "One may only correct the other, as for a shifted peak."
        )
        yield Check("Overlap", "look", text, _FEWER)


def _residuals(evidence: Evidence) -> Check:
    share, topic = evidence.pattern_share, "Residuals"
    if _is_exact(evidence):
        return Check(topic, "unchecked", "The model fits exactly, so it leaves none to judge.")
    chance = -np.expm1(-noise_fit(np.array(sum(evidence.shape) / evidence.n_cells)))
    if not share > chance:
        return Check(topic, "passes", "No pattern in them is larger than noise would give.")
    text = f"The largest pattern in them holds {share:.0%} of their sum of squares"
    if share < _LARGE_PATTERN:
        return Check(topic, "passes", f"{text}: more than noise would, but none dominates.")
    fit = evidence.estimator
    size, smallest = share * (1 - fit.explained_variance_), np.nanmin(fit.explained_variance_ratio_)
    if share < _DOMINANT_PATTERN and size < _SLIGHT_PATTERN * smallest:
        text += f", but is under {_SLIGHT_PATTERN:.0%} of the smallest component."
        return Check(topic, "passes", text)
    return Check(topic, "look", f"{text}, so a component may be missing.", _MORE)


def _suspects(evidence: Evidence) -> dict[int, str]:
    """Return the samples to look at, the most extreme of each kind first."""
    if "outliers" in evidence.offers:
        distances = evidence.estimator.residual_distance_
        return dict.fromkeys(_largest(distances, evidence.rejected), "left out of the fit")
    leverage, rms = evidence.leverage, evidence.relative_rms
    limit = max(_TIMES_MEAN_LEVERAGE * np.nanmean(leverage), _LEAST_LEVERAGE)
    suspects = dict.fromkeys(_largest(leverage, leverage > limit), "high leverage")
    if _is_exact(evidence):
        return suspects
    roots = np.cbrt(rms[np.isfinite(rms)] ** 2)  # nearly normal, as in the influence plot
    usual = np.median(roots) + _DEVIATIONS * median_abs_deviation(roots, scale="normal")
    limit = max(usual**1.5, _TIMES_MEDIAN_RESIDUAL * np.nanmedian(rms))
    for sample in _largest(rms, rms > limit):
        if sample in suspects:
            suspects[sample] = "high leverage and large residuals"
        else:
            suspects[sample] = "large residuals"
    return suspects


def _samples(evidence: Evidence, suspects: dict[int, str]) -> Check:
    if not suspects:
        text = "None dominates the fit, or fits far worse than the others."
        if _TIMES_MEAN_LEVERAGE * np.nanmean(evidence.leverage) >= 1:
            text = "None fits far worse than the others. They are too few to judge by leverage."
        return Check("Samples", "passes", text)
    counted = " Samples are counted from 0." if evidence.samples.kind == "counts" else ""
    kinds = {
        kind: _name_samples(evidence, [sample for sample in suspects if suspects[sample] == kind])
        for kind in dict.fromkeys(suspects.values())
    }
    if set(kinds) == {"high leverage"} and _halves_agree(evidence):
        text = (
            f"The leverage is high for {kinds['high leverage']}, as it is for a pure standard. But "
            f"no sample fits far worse than the others, and the halves agree.{counted}"
        )
        return Check("Samples", "passes", text)
    text = f"Look at {'; '.join(f'{names} ({kind})' for kind, names in kinds.items())}.{counted}"
    advice = "Find out why the named samples differ from the rest."
    if "outliers" not in evidence.offers:
        variant = evidence.model.robust_variant
        robust = f", or with {variant}" if variant else ""
        advice = (
            f"Check the measurements of the named samples. Fit again without them{robust}, and see "
            "whether the components change."
        )
    return Check("Samples", "look", text, advice)


def _halves_agree(evidence: Evidence) -> bool:
    return not isinstance(evidence.halves, Absent) and evidence.halves.worst >= AGREEMENT


def _is_exact(evidence: Evidence) -> bool:
    return bool(1 - evidence.estimator.explained_variance_ < _EXACT)


def _largest(values: Array, chosen: Array) -> list[int]:
    return [int(i) for i in np.argsort(-values, kind="stable") if chosen[i]]


def _name_samples(evidence: Evidence, samples: list[int]) -> str:
    noun = "" if evidence.samples.are_names else f"sample{'s' * (len(samples) > 1)} "
    return noun + list_briefly(evidence.name_samples(samples))


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}{'s' * (n != 1)}"
