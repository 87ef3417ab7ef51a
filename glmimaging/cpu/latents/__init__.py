"""Latent kernels, one file to a factor."""

from glmimaging.cpu.latents import laplace, mixture, normal, student_t, symmetric_gamma
from glmimaging.cpu.latents.tile import FactorKernel
from glmimaging.factors import Factor, GaussianMixture, Laplace, Normal, StudentT, SymmetricGamma

KERNELS: dict[type[Factor], FactorKernel] = {
    Normal: normal.KERNEL,
    Laplace: laplace.KERNEL,
    StudentT: student_t.KERNEL,
    SymmetricGamma: symmetric_gamma.KERNEL,
    GaussianMixture: mixture.KERNEL,
}
