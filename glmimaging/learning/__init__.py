"""Maximum likelihood for priors."""

from glmimaging.learning.likelihood import fit
from glmimaging.learning.patches.adapting import adapted_expert
from glmimaging.learning.patches.fitting import fit_patches

__all__ = ["adapted_expert", "fit", "fit_patches"]
