"""Regression of responses on multiway samples."""

from skmultiway.regression._npls import NPLSRegression

__all__ = ["NPLSRegression"]
