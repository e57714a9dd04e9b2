"""Side conditions on the factors, for any model that updates one mode at a time."""
