"""Derivatives of a PARAFAC model by its loadings, and the matrices made of them."""
