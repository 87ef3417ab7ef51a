"""Maximum likelihood for priors."""

from glmimaging.learning.likelihood import fit

__all__ = ["fit"]
