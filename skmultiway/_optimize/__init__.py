"""What the iterations of all models share."""
