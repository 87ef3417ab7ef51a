"""Inverse problems: thin classes that say how the data was measured."""

from glmimaging.instruments.kernels import disk_kernel, gaussian_kernel, motion_kernel
from glmimaging.problems.base import Problem
from glmimaging.problems.channel_deblurring import ChannelDeblurringProblem
from glmimaging.problems.dct_inpainting import DCTInpaintingProblem
from glmimaging.problems.deblurring import DeblurringProblem
from glmimaging.problems.denoising import DenoisingProblem
from glmimaging.problems.inpainting import InpaintingProblem
from glmimaging.problems.inverse import InverseProblem
from glmimaging.problems.masks import cartesian_mask, dct_mask, radial_mask, random_mask
from glmimaging.problems.mri import MRIProblem
from glmimaging.problems.non_cartesian_mri import NonCartesianMRIProblem
from glmimaging.problems.super_resolution import SuperResolutionProblem
from glmimaging.problems.tomography import TomographyProblem

__all__ = [
    "ChannelDeblurringProblem",
    "DCTInpaintingProblem",
    "DeblurringProblem",
    "DenoisingProblem",
    "InpaintingProblem",
    "InverseProblem",
    "MRIProblem",
    "NonCartesianMRIProblem",
    "Problem",
    "SuperResolutionProblem",
    "TomographyProblem",
    "cartesian_mask",
    "dct_mask",
    "disk_kernel",
    "gaussian_kernel",
    "motion_kernel",
    "radial_mask",
    "random_mask",
]
