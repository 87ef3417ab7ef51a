"""A kernel made precise by the texture that a cartoon leaves out, with the image integrated out.

An estimate of the image fits the data with whatever kernel it was given, so it cannot correct that
kernel. Each frequency of the image is therefore predicted from the others, under total variation.
Given the prediction R and its variance V, the data there is Gaussian with the mean K R and the
variance |K|² V + σ². The kernel K is then fitted to both, so a frequency at which the data is
silent counts as much as one that an edge explains.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from glmimaging._base.arrays import Shape
from glmimaging.blind import support
from glmimaging.blind.canvas import Canvas, adjoint_spectrum, around_zero, gradient, power, transfer
from glmimaging.blind.photograph import Photograph
from glmimaging.blind.spectrum import smooth_basis

FOLDS, ROUNDS, STEPS = 4, 7, 4
LOWEST = 0.02  # of the Laplacian; lower frequencies cannot be predicted from the others
WEIGHT, SHRINKAGE = 2.8, 0.15  # of total variation, and of a gradient in each step of ADMM
ANCHOR = 3.0  # how firmly the low frequencies keep the values that the edges gave
DAMPING = 10.0
RINGING, OF_RINGING = (0.4, 1.5), 0.8  # a band of the Laplacian, and the best share of its level
SPARSITY, SPARSE_POWER, FAINT = 1.7, 1.3, 0.02
THRESHOLD, ASIDE = 3.0, 0.05  # in standard errors, for entries whose surroundings are so faint


class Refined(NamedTuple):
    kernel: np.ndarray
    cost: float  # minus the log-likelihood of a frequency; it compares kernels of one shape
    misfit: float  # the white noise that stands for all that the kernel leaves unexplained


def refined(windows: Photograph, kernel: np.ndarray) -> Refined:
    canvas = Canvas(windows, kernel.shape)
    is_used = canvas.laplacian > LOWEST
    predictor = _Predictor(canvas, is_used, WEIGHT * windows.sigma**2 / SHRINKAGE)
    spreads, pixels = _Spreads(canvas, is_used, windows.sigma), math.prod(canvas.shape)
    seen = pixels * float(np.mean(canvas.trust**2))
    first, anchor = transfer(kernel, canvas.shape), ANCHOR / (canvas.laplacian + LOWEST)
    for turn in range(ROUNDS):
        blur = transfer(kernel, canvas.shape)
        passed, image = power(blur), predictor.predicted(blur, STEPS * (1 if turn else 4))
        # Total variation shrinks some frequencies more than others, and the kernel must not.
        weights = is_used / spreads.of_data(passed)
        image *= _gain(spreads.basis, blur * image, canvas.spectrum, weights)
        residual = (canvas.spectrum - blur * image) * is_used
        misfit = power(residual).mean(axis=0) / seen
        for _ in range(2 if turn else 6):
            spreads.improve(passed, misfit)

        expected, spread = spreads.of_data(passed), spreads.of_image
        slope = blur * spread * (1 - misfit / expected) - (image.conj() * residual).mean(0) / seen
        precision = np.where(is_used, (power(image).mean(0) / pixels + spread / 2) / expected, 2)
        curvature = canvas.picture(precision + anchor)
        pull = canvas.picture(precision * blur - is_used * slope / expected + anchor * first)
        ridge, threshold = _prior(kernel, math.sqrt(curvature[0, 0] / curvature.size))
        pull[around_zero(kernel.shape, pull.shape)] -= threshold
        kernel = support.most_likely(curvature, pull, ridge, kernel)
    cost = float(np.mean(is_used * (misfit / expected + np.log(expected))))
    return Refined(kernel, cost, spreads.as_white_noise())


class _Spreads:
    """The variances of the image about its prediction, and of the data, as smooth spectra.

    A real photograph holds more than one blur and white noise: its blur varies over the frame, and
    a curve and compression came after it. If that were not allowed for, the kernel would grow
    specks to explain it.
    """

    def __init__(self, canvas: Canvas, is_used: np.ndarray, sigma: float) -> None:
        self.basis = smooth_basis(canvas.shape).reshape(-1, is_used.size)
        self._is_used, self._white = is_used, sigma**2
        self._laplacian = canvas.laplacian.clip(LOWEST)
        self._logs = np.zeros((2, len(self.basis)), np.float32)
        self._update()

    def of_data(self, passed: np.ndarray) -> np.ndarray:
        return np.asarray(passed * self.of_image + self._stray + self._white)

    def as_white_noise(self) -> float:
        """Its level at the frequencies where a shake has its zeros, and so would ring."""
        is_ringing = (self._laplacian > RINGING[0]) & (self._laplacian < RINGING[1])
        return OF_RINGING * math.exp(np.log(self._stray + self._white)[is_ringing].mean() / 2)

    def improve(self, passed: np.ndarray, misfit: np.ndarray) -> None:
        """By a step of Fisher scoring."""
        expected = self.of_data(passed)
        shares = np.stack([passed * self.of_image, self._stray]) * (self._is_used / expected)
        slopes = (self.basis * shares.reshape(2, 1, -1)).reshape(self._logs.size, -1)
        information = slopes @ slopes.T + DAMPING * np.eye(self._logs.size)
        step = np.linalg.solve(information, slopes @ (misfit / expected - 1).ravel())
        self._logs += step.reshape(2, -1) / max(1.0, np.abs(step).max())
        self._update()

    def _update(self) -> None:
        shapes = np.exp((self._logs @ self.basis).clip(-20, 20)).reshape(2, *self._is_used.shape)
        self.of_image = 0.025 * shapes[0] / self._laplacian
        self._stray = 0.4 * self._white * shapes[1] / self._laplacian


class _Predictor:
    """Deconvolves once for each fold of the frequencies, without that fold's data."""

    def __init__(self, canvas: Canvas, is_used: np.ndarray, coupling: float) -> None:
        self._canvas, self._coupling = canvas, coupling
        self._held_out = (_folds(canvas.shape) == np.arange(FOLDS)[:, None, None]) & is_used
        self._held_out = self._held_out[:, None]
        self._kept = (~self._held_out).astype(np.float32)
        self._spectra = canvas.spectrum * self._kept
        self._dual = np.zeros((2, FOLDS, *canvas.data.shape), np.float32)

    def predicted(self, blur: np.ndarray, steps: int) -> np.ndarray:
        """It goes on from its last estimates, and fills the canvas with the blur of the new."""
        canvas = self._canvas
        pull = blur.conj() * canvas.spectrum * self._kept
        inverse = 1 / (power(blur) * self._kept + self._coupling * canvas.laplacian)
        for _ in range(steps):
            slopes = gradient(canvas.picture(self._spectra)) + self._dual
            sizes = np.sqrt((slopes**2).sum(axis=0))
            self._dual = slopes * (SHRINKAGE / np.maximum(sizes, SHRINKAGE))
            slopes -= 2 * self._dual
            self._spectra = (pull + self._coupling * adjoint_spectrum(slopes)) * inverse
        informed = (self._spectra * self._kept).sum(axis=0) / self._kept.sum(axis=0)
        canvas.fill(canvas.picture(blur * informed))
        return np.asarray((self._spectra * self._held_out).sum(axis=0))


def _folds(shape: Shape) -> np.ndarray:
    """A frequency and its negative share a fold, since each gives the other away."""
    folds = np.random.default_rng(0).integers(FOLDS, size=(shape[0], shape[1] // 2 + 1))
    rows = np.arange(shape[0])
    folds[:, [0, -1]] = folds[np.minimum(rows, -rows % shape[0])][:, [0, -1]]
    return folds


def _gain(
    basis: np.ndarray, predicted: np.ndarray, data: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The smooth factor with which `predicted` fits `data` best."""
    normal = basis * (power(predicted).sum(axis=0) * weights).ravel() @ basis.T
    pull = basis @ ((predicted.conj() * data).real.sum(axis=0) * weights).ravel()
    return np.asarray(np.linalg.lstsq(normal, pull)[0] @ basis).reshape(weights.shape)


def _prior(kernel: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """A ridge and a threshold, which hold an entry at zero if its surroundings are faint.

    No entry may be negative, so without the threshold the `noise` of the pull would become a haze.
    """
    typical = float((kernel**2).sum())
    nearby = (ndimage.gaussian_filter(kernel, 0.4) / typical) ** SPARSE_POWER
    around = ndimage.gaussian_filter(kernel, 0.8, mode="constant") / typical
    ridge = SPARSITY * noise / typical / (nearby + FAINT)
    return ridge, THRESHOLD * noise / (1 + (around / ASIDE) ** 2)
