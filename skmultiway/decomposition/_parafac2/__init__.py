"""PARAFAC2, in which the profiles of mode 1 may differ from sample to sample."""
