"""Maximum likelihood for priors."""

from glmimaging.learning.likelihood import fit
from glmimaging.learning.patches.fitting import fit_patches

__all__ = ["fit", "fit_patches"]
