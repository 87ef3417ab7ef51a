"""From what an instrument records to what a problem takes.

`prepare_mri` and `prepare_tomography` take every step, and find whatever they are not told. The
other functions are those steps, and `prepare_psf` and `microscope_psf` make a kernel of a measured
PSF or of the optics.
"""

from glmimaging.instruments.coils import estimate_coil_maps, estimate_coil_noise
from glmimaging.instruments.microscope import microscope_psf
from glmimaging.instruments.mri import prepare_mri
from glmimaging.instruments.off_grid import prepare_non_cartesian_mri
from glmimaging.instruments.psf import prepare_psf
from glmimaging.instruments.rotation_axis import find_rotation_axis
from glmimaging.instruments.tomography import prepare_tomography
from glmimaging.instruments.transmission import line_integrals

__all__ = [
    "estimate_coil_maps",
    "estimate_coil_noise",
    "find_rotation_axis",
    "line_integrals",
    "microscope_psf",
    "prepare_mri",
    "prepare_non_cartesian_mri",
    "prepare_psf",
    "prepare_tomography",
]
