"""PARAFAC that resists outlying samples and cells."""
