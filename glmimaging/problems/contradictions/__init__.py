"""Cheap checks, before sampling, of what the data or its companions contradict.

A `ModelWarning` fails the run's check, so it needs evidence that no right model gives. A mere doubt
is a `UserWarning`.
"""
