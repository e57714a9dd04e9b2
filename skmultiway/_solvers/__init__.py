"""Iterations and direct methods: arrays in, arrays out."""
