"""The prior that the flags ask for."""

import argparse
import math
from pathlib import Path

import glmimaging as gi
from glmimaging.cli import flags
from glmimaging.image import Geometry
from glmimaging.io.priors import read_prior
from glmimaging.priors import Prior
from glmimaging.priors.base import replaced
from glmimaging.priors.gradient import GradientPrior


def chosen_prior(options: argparse.Namespace, geometry: Geometry | None) -> Prior:
    """From --prior, --strength and --spacing, for an image that has ``geometry``."""
    if isinstance(options.prior, Path):
        prior = read_prior(options.prior)
    else:
        prior = getattr(gi, flags.PRIORS[options.prior])()
    if options.strength is not None:
        prior = replaced(prior, strength=options.strength)
    if isinstance(prior, GradientPrior):
        return replaced(prior, spacing=options.spacing or voxel_shape(geometry) or prior.spacing)
    if options.spacing:
        raise ValueError(f"--spacing needs a gradient prior, which {type(prior).__name__} is not")
    return prior


def voxel_shape(geometry: Geometry | None) -> tuple[float, ...] | None:
    """The spacing for a prior, where it tells of a volume or of pixels that are not square."""
    if geometry is None:
        return None
    is_square = len(geometry.spacing) == 2 and math.isclose(*geometry.spacing, rel_tol=0.01)
    return None if is_square else geometry.spacing
