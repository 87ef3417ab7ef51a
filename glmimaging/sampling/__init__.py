"""Samplers, the driver that runs their chains, and its result."""
