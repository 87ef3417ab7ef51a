"""Runs any sampler: burn-in, draws, workers and checkpoints."""
