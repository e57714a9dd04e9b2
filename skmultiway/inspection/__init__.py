"""Outliers and uncertainty: leverage, case deletion, jackknives and curvature."""

from skmultiway.inspection._influence import Influence, influence

__all__ = ["Influence", "influence"]
