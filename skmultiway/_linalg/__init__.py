"""Products, small solves, sketches and Schur elimination, on plain arrays."""
