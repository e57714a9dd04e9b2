"""The checks that every fit passes through. Each returns findings, and none warns."""
