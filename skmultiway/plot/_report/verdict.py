"""The evidence on a model, judged and put into plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.stats import median_abs_deviation

from skmultiway._utils import Array, list_briefly
from skmultiway.model_selection._support import CHECKS, noise_fit
from skmultiway.plot._levels import name_mode
from skmultiway.plot._report.evidence import Absent, Evidence

AGREEMENT = 0.95  # the congruence at which two loadings count as equal
_CONSISTENT = 80.0  # percent; Bro and Kiers (2003) call about 90 trilinear, and 50 problematic
_SAME_LOSS = 1e-4  # relative
_EXACT = 1e-10  # an unexplained share that is rounding, or the solver's tolerance
# Of many samples some always pass the limits of the influence plot, so the verdict asks for more.
_TIMES_MEAN_LEVERAGE, _LEAST_LEVERAGE = 2.0, 0.2
_TIMES_MEDIAN_RESIDUAL, _DEVIATIONS = 2.0, 3.0
_LARGE_PATTERN = 0.35  # of the residuals; scatter and noise spread over many patterns

Status = Literal["fails", "look", "passes", "unchecked"]
_HEADLINES = {
    "fails": "Do not interpret this model as it stands.",
    "look": "This model needs a closer look.",
    "passes": "This model passes every check that could be made.",
}
_FEWER = "Compare with fewer components, as model_selection.compare_ranks does."
_TOPICS: dict[str, tuple[str, Status]] = {
    "DegeneracyWarning": ("Degeneracy", "fails"),
    "UniquenessWarning": ("Uniqueness", "fails"),
    "MissingDataWarning": ("Missing cells", "look"),
}


class Finding(NamedTuple):
    topic: str
    status: Status
    text: str
    advice: str = ""


class Verdict:
    """The findings, the gravest first, and the samples that they name, each with its reason."""

    def __init__(self, evidence: Evidence) -> None:
        self.suspects = _suspects(evidence)
        findings = [
            _samples(evidence, self.suspects),
            *_troubles(evidence),
            _convergence(evidence),
            _replication(evidence),
            *_core_consistency(evidence),
            *_overlap(evidence),
            _residuals(evidence),
        ]
        order = [*_HEADLINES, "unchecked"]
        self.findings = sorted(findings, key=lambda finding: order.index(finding.status))
        self.status = self.findings[0].status
        self.headline = _HEADLINES[self.status]
        # Bad samples come first, since they can cause all the rest.
        self.advice = list(dict.fromkeys(finding.advice for finding in findings if finding.advice))
        self.advice = self.advice or [
            "See whether the components make sense in your field, which no check can tell. "
            "inspection.bootstrap then gives intervals for the loadings."
        ]

    def __str__(self) -> str:
        lines = [f"[{one.status}] {one.topic}: {one.text}" for one in self.findings]
        return "\n".join([self.headline, *lines, *(f"Next: {step}" for step in self.advice)])


def _troubles(evidence: Evidence) -> Iterator[Finding]:
    """Yield the warnings of the fit. Each begins with what is wrong, and ends with the remedy."""
    troubles = evidence.model.troubles
    if troubles is None:
        text = "This model was stored without the warnings of its fit, such as of degeneracy."
        yield Finding("Warnings", "look", text, "Fit the model again, and make a new report.")
        return
    for kind, message in troubles:
        if kind != "ConvergenceWarning":
            topic, status = _TOPICS.get(kind, ("Warning", "look"))
            text, stop, remedy = message.rpartition(". ")
            if remedy.startswith(("Use ", "Lower ")) and stop:
                yield Finding(topic, status, f"{text}.", remedy)
            else:
                yield Finding(topic, status, message, "Follow up the warning of the fit, above.")
    if "core_consistency" in evidence.offers and "DegeneracyWarning" not in dict(troubles):
        yield Finding("Degeneracy", "passes", "No components grow and cancel each other.")


def _convergence(evidence: Evidence) -> Finding:
    fit, topic = evidence.estimator, "Convergence"
    if "refit" not in evidence.offers and not evidence.offers & {"starts", "outliers"}:
        text = "This is a direct solution, which does not iterate to the least-squares fit."
        return Finding(topic, "unchecked", text, "Refine it with PARAFAC(init=model.factors_).")
    if not fit.converged_:
        text = f"The fit stopped after {_count(fit.n_iter_, 'iteration')}, before it converged."
        advice = "Raise max_iter, or use fewer components." * (fit.n_iter_ >= fit.max_iter)
        return Finding(topic, "fails", text, advice)
    losses = fit.start_losses_
    if "starts" not in evidence.offers or len(losses) == 1 or _is_exact(evidence):
        return Finding(topic, "passes", "The fit converged.")
    agreed = int((losses <= losses.min() * (1 + _SAME_LOSS)).sum())
    if agreed > 1:
        text = f"The fit converged, and {agreed} of {len(losses)} starts reached its loss."
        return Finding(topic, "passes", text)
    text = f"The fit converged, but only 1 of {len(losses)} starts reached its loss."
    advice = "Fit with a larger n_init, to see whether there is a better solution."
    return Finding(topic, "look", text, advice)


def _replication(evidence: Evidence) -> Finding:
    halves, topic = evidence.halves, "Replication"
    if isinstance(halves, Absent):
        return Finding(topic, "unchecked", halves.reason)
    if halves.worst >= AGREEMENT:
        text = f"Separate fits to halves of the samples agree (congruence {halves.worst:.3f})."
        return Finding(topic, "passes", text)
    apart = {mode: cosines < AGREEMENT for mode, cosines in halves.congruences.items()}
    if "core" in evidence.offers:
        modes = [name_mode(evidence.model.labels, mode) for mode in apart if apart[mode].any()]
        what = f"the components of {list_briefly(modes)}"
    else:
        what = _named("component", np.flatnonzero(np.any(list(apart.values()), axis=0)))
    text = (
        f"Separate fits to halves of the samples disagree about {what} (lowest congruence "
        f"{halves.worst:.3f}, where {AGREEMENT} counts as agreement). There may be too many "
        "components, or one that only a few samples have."
    )
    return Finding(topic, "fails" if halves.worst < CHECKS["replication"] else "look", text, _FEWER)


def _core_consistency(evidence: Evidence) -> Iterator[Finding]:
    value, halves, topic = evidence.core_consistency, evidence.halves, "Core consistency"
    if isinstance(value, Absent):
        return
    if value >= _CONSISTENT:
        yield Finding(topic, "passes", f"At {value:.0f}%, the components hardly interact.")
    elif not isinstance(halves, Absent) and halves.worst >= AGREEMENT:
        text = (
            f"It is only {value:.0f}%. That is common with many overlapping components, and the "
            "agreement of the halves counts for more."
        )
        yield Finding(topic, "look", text, _FEWER)
    else:
        text = f"It is only {value:.0f}%, which suggests too many components."
        yield Finding(
            topic, "fails" if value < CHECKS["core_consistency"] else "look", text, _FEWER
        )


def _overlap(evidence: Evidence) -> Iterator[Finding]:
    if (overlap := evidence.model.overlap()) > CHECKS["overlap"]:
        text = (
            f"Two components are nearly the same in one mode (congruence {overlap:.3f}), so the "
            "data hardly tell them apart."
        )
        yield Finding("Overlap", "look", text, _FEWER)


def _residuals(evidence: Evidence) -> Finding:
    share, topic = evidence.pattern_share, "Residuals"
    if _is_exact(evidence):
        return Finding(topic, "unchecked", "The model fits exactly, so it leaves none to judge.")
    chance = -np.expm1(-noise_fit(np.array(sum(evidence.shape) / evidence.n_cells)))
    if not share > chance:
        return Finding(topic, "passes", "No pattern in them is larger than noise would give.")
    text = f"The largest pattern in them holds {share:.0%} of their sum of squares"
    if share < _LARGE_PATTERN:
        return Finding(topic, "passes", f"{text}: more than noise would, but none dominates.")
    advice = "Look at the residuals. If they show a peak or a profile, try one more component."
    return Finding(topic, "look", f"{text}, so a component may be missing.", advice)


def _suspects(evidence: Evidence) -> dict[int, str]:
    """Return the samples to look at, the most extreme of each kind first."""
    if "outliers" in evidence.offers:
        distances = evidence.estimator.residual_distance_
        return dict.fromkeys(_largest(distances, evidence.rejected), "left out of the fit")
    leverage, rms = evidence.leverage, evidence.rms
    limit = max(_TIMES_MEAN_LEVERAGE * np.nanmean(leverage), _LEAST_LEVERAGE)
    suspects = dict.fromkeys(_largest(leverage, leverage > limit), "high leverage")
    if _is_exact(evidence):
        return suspects
    roots = np.cbrt(rms[np.isfinite(rms)] ** 2)  # nearly normal, as in the influence plot
    usual = np.median(roots) + _DEVIATIONS * median_abs_deviation(roots, scale="normal")
    limit = max(usual**1.5, _TIMES_MEDIAN_RESIDUAL * np.nanmedian(rms))
    for sample in _largest(rms, rms > limit):
        suspects[sample] = "high leverage and " * (sample in suspects) + "large residuals"
    return suspects


def _samples(evidence: Evidence, suspects: dict[int, str]) -> Finding:
    if not suspects:
        return Finding(
            "Samples", "passes", "None dominates the fit, or fits far worse than others."
        )
    kinds = [
        f"{_named('sample', evidence.name_samples(s for s in suspects if suspects[s] == kind))} "
        f"({kind})"
        for kind in dict.fromkeys(suspects.values())
    ]
    text = f"Look at {'; '.join(kinds)}."
    if evidence.samples.kind == "counts":
        text += " Samples are counted from 0."
    advice = "Find out why the named samples differ from the rest."
    if "outliers" not in evidence.offers:
        robust = ", or with RobustPARAFAC" * ("derivatives" in evidence.offers)
        advice = (
            f"Check the measurements of the named samples. Fit again without them{robust}, and see "
            "whether the components change."
        )
    return Finding("Samples", "look", text, advice)


def _is_exact(evidence: Evidence) -> bool:
    return bool(1 - evidence.estimator.explained_variance_ < _EXACT)


def _largest(values: Array, chosen: Array) -> list[int]:
    return [int(i) for i in np.argsort(-values, kind="stable") if chosen[i]]


def _named(noun: str, items: Array | list[str]) -> str:
    return f"{noun}{'s' * (len(items) > 1)} {list_briefly(items)}"


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}{'s' * (n != 1)}"
