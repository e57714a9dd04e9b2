"""PARAFAC and the direct trilinear decomposition."""
