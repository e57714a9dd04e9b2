"""The Tucker models."""
