"""Linear problems with known answers, and how often each kind is met."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from glmimaging.learning.network.solver import kernels, masks
from glmimaging.learning.simulator import scenes
from glmimaging.learning.simulator.dice import Dice, blurred
from glmimaging.learning.simulator.photographs import dim_photograph, photograph
from glmimaging.operators import DCT, Convolution, Fourier, Identity, Operator, Radon
from glmimaging.operators.per_channel import PerChannel

Images = Sequence[np.ndarray]

_WIDEST = 29  # of a kernel
_MOST_RAISED = 3.0  # the level of the noise, for an error of the kernel


class Exercise(NamedTuple):
    truth: np.ndarray
    """Of shape (pictures, channels, rows, columns)."""
    operator: Operator
    data: np.ndarray
    weights: np.ndarray
    floor: float | None = None
    """A bound that the solver is told of."""


def any_exercise(dice: Dice, images: Images, size: int, channels: int) -> Exercise:
    kinds: dict[Callable[[Dice, np.ndarray], Exercise], float]
    kinds = {_blur: 34, _coarse: 12, _gaps: 17, _cosines: 7, _odd_blur: 3}
    kinds |= {_kspace: 20, _sinogram: 13} if channels == 1 else {}
    kinds |= {_shaken: 35} if size > 3 * _WIDEST else {}
    kind = dice.pick(kinds)
    scene = _scene(dice, images, size, channels, is_body=kind in (_kspace, _sinogram))
    exercise = kind(dice, scene.astype(np.float32))
    has_floor = exercise.truth.min() >= 0 and dice.chance(0.3)
    # A level of noise that was found is a little wrong.
    weights = exercise.weights * np.exp(dice.chance(0.5) * dice.normal(0, 0.12))
    return exercise._replace(weights=weights, floor=0.0 if has_floor else None)


def volume_exercise(dice: Dice, shape: tuple[int, int, int]) -> Exercise:
    """A stack from a microscope."""
    parts = [dice.scale(0.2, 1) * _volume(dice, shape) for _ in range(dice.integers(1, 3))]
    volume = (np.sum(parts, 0) + dice.chance(0.7) * dice.scale(0.002, 0.2)).astype(np.float32)
    boundary = dice.pick({"constant": 1, "circular": 1})
    operator = Convolution(kernels.volume_kernel(dice), shape, boundary=boundary)
    data, weights = _noisy(dice, operator(volume), counted=0.7)
    return Exercise(volume[:, None], operator, data, weights, 0.0 if dice.chance(0.6) else None)


def _volume(dice: Dice, shape: tuple[int, int, int]) -> np.ndarray:
    if dice.chance(0.5):  # beads, or fibres
        length, count = dice.pick({1: 1, 120: 1}), int(dice.scale(2, 40))
        steps = dice.white((3, count, 1)) + np.cumsum(0.15 * dice.white((3, count, length)), 2)
        places = np.cumsum(steps / (2 * np.linalg.norm(steps, axis=0)), 2)
        places += dice.uniform(0, 999, (3, count, 1))
        volume = np.zeros(shape)
        cells = tuple(each.astype(int) % size for each, size in zip(places, shape, strict=True))
        np.add.at(volume, cells, dice.lognormal(0, 0.7, (count, 1)))
        volume = ndimage.gaussian_filter(volume, dice.scale(0.3, 1.3))
    else:  # bodies, or their membranes
        field = ndimage.gaussian_filter(dice.white(shape), dice.scale(1.5, 5), mode="wrap")
        depth = (field / field.std() - dice.uniform(0, 1.8)) * dice.scale(2, 12)
        volume = depth.clip(0, 1) if dice.chance(0.5) else np.exp(-(depth**2))
        mottle = ndimage.gaussian_filter(dice.white(shape), dice.scale(0.7, 3))
        volume = volume * np.exp(dice.uniform(0, 0.6) * mottle / mottle.std())
    return np.asarray(volume / max(volume.max(), 1e-3))


def _scene(dice: Dice, images: Images, size: int, channels: int, is_body: bool) -> np.ndarray:
    zoom = 1 if dice.chance(0.6) else dice.scale(0.45, 1.6)
    scene = photograph(dice, images, size, channels, zoom)
    if dice.chance(0.5 if is_body else 0.68 if channels == 1 else 0.85):
        return scene
    if is_body and dice.chance(0.75):
        body = scenes.phantom(dice, size)[None].clip(0)
        return body * (scene + 0.2) if dice.chance(0.4) else body
    if dice.chance(0.12):
        return dim_photograph(dice, scene)
    specimens = {scenes.cells: 3, scenes.fibres: 2, scenes.spots: 1, scenes.tissue: 2}
    drawings = {scenes.phantom: 3, scenes.text: 2, scenes.pattern: 1, scenes.lattice: 0.7}
    kind = dice.pick(specimens | drawings | {scenes.stars: 1.5, _points: 1.5, scenes.ramp: 0.3})
    # A specimen has been through a microscope already, and shrinking makes it sharp again.
    step = 1 + (kind in specimens and dice.chance(0.6))
    grey = kind(dice, step * size).reshape(size, step, size, step).mean((1, 3))
    return np.asarray(grey.clip(0) * dice.uniform(0.2, 1, (channels, 1, 1)))


def _points(dice: Dice, size: int) -> np.ndarray:
    """Sources far smaller than any blur, on a faint ground."""
    count, scene = int(dice.scale(2, size**2 / 60)), np.zeros((size, size))
    fluxes = (2 * dice.random(count) ** -dice.uniform(0.3, 1.8)).clip(max=3e3)
    np.add.at(scene, tuple(dice.integers(size, size=(2, count))), fluxes)
    ground = dice.scale(0.003, 0.3) * np.exp(dice.random() * dice.field(scene.shape, 25))
    return np.asarray(blurred(scene, dice.uniform(0.1, 0.6)) + ground)


def _level(dice: Dice) -> float:
    return dice.scale(*dice.pick({(0.004, 0.06): 15, (0.001, 0.25): 4, (1e-5, 0.002): 1}))


def _noisy(dice: Dice, clean: np.ndarray, counted: float) -> tuple[np.ndarray, np.ndarray]:
    """Data and weights, under photon noise with the probability `counted`."""
    if not dice.chance(counted):
        sigma = _level(dice)
        return clean + sigma * dice.white(clean.shape), np.full(clean.shape, sigma**-2)
    gain = max(float(np.median(clean)), 0.02) / dice.scale(0.5, 2000)
    read = gain * dice.chance(0.6) * dice.scale(0.5, 6)
    data = gain * dice.poisson(clean.clip(0) / gain) + read * dice.white(clean.shape)
    width = float(np.clip(np.sqrt(2.4 * gain / max(data.mean(), 1e-6)), 1.5, 8))
    light = np.maximum(blurred(data if dice.chance(0.6) else clean, width), 0.05 * gain)
    return data, 1 / (gain * light + read**2)


def _through(dice: Dice, scene: np.ndarray, kernel: np.ndarray, stride: int) -> Exercise:
    boundary = dice.pick({"valid": 4, "circular": 4, "reflect": 1, "constant": 0.5})
    if len(kernel) > 0.3 * scene.shape[1] and dice.chance(0.6):
        boundary = "circular"  # or the margins would be most of the scene

    def operator(taps: np.ndarray) -> Operator:
        blur = Convolution(taps, scene.shape[1:], boundary=boundary, stride=stride)
        return PerChannel(blur, len(scene))

    told = true = operator(kernel)
    if dice.chance(0.06):
        told = operator(kernels.slightly_wrong(dice, kernel))
    data, weights = _noisy(dice, true(scene), counted=0.8 if scene.max() > 3 else 0.2)
    if dice.chance(0.08):  # dead or saturated pixels
        weights = weights * (dice.field(data.shape, dice.scale(0.7, 5)) < dice.uniform(1, 2.5))
    return Exercise(scene[None], told, data, weights)


def _blur(dice: Dice, scene: np.ndarray) -> Exercise:
    if dice.chance(0.15):
        return _photographed(dice, scene, kernels.any_kernel(dice, 17), is_inexact=True)
    return _through(dice, scene, kernels.any_kernel(dice, _WIDEST), 1)


def _shaken(dice: Dice, scene: np.ndarray) -> Exercise:
    return _photographed(dice, scene, kernels.long_shake(dice, _WIDEST), dice.chance(0.65))


def _photographed(dice: Dice, scene: np.ndarray, kernel: np.ndarray, is_inexact: bool) -> Exercise:
    """In good light through a real lens, so that an error of the kernel outweighs the noise."""
    scene = blurred(scene, dice.uniform(0.1, 0.9)) ** dice.uniform(1, 2.2 if scene.max() < 3 else 1)
    measured = kernels.slightly_wrong(dice, kernel) if is_inexact else kernel
    true, told = (
        PerChannel(Convolution(taps, scene.shape[1:], boundary="valid"), len(scene))
        for taps in (kernel, measured)
    )
    clean, sigma = true(scene := scene.astype(np.float32)), dice.scale(0.001, 0.012)
    data = clean + sigma * dice.white(clean.shape)
    raised = np.hypot(sigma, dice.scale(0.5, 2) * np.std(told(scene) - clean))
    level = min(raised, _MOST_RAISED * sigma)
    return Exercise(scene[None], told, data, np.asarray(level**-2))


def _coarse(dice: Dice, scene: np.ndarray) -> Exercise:
    factor = dice.pick({2: 4, 3: 1.5, 4: 2})
    if dice.chance(0.5):
        return _through(dice, scene, kernels.any_kernel(dice, 4 * factor + 1), factor)
    means = Convolution(np.full((factor, factor), factor**-2), scene.shape[1:], stride=factor)
    operator = PerChannel(means, len(scene))
    return Exercise(scene[None], operator, *_noisy(dice, operator(scene), counted=0.1))


def _gaps(dice: Dice, scene: np.ndarray) -> Exercise:
    data, weights = _noisy(dice, scene, counted=0.12)
    if dice.chance(0.1):
        sigma = dice.scale(1e-5, 2e-3)
        data, weights = scene + sigma * dice.white(scene.shape), np.asarray(sigma**-2)
    mask = dice.chance(0.04) | masks.pixel_mask(dice, scene.shape[1], len(scene))
    return Exercise(scene[None], Identity(scene.shape), data, weights * mask)


def _cosines(dice: Dice, scene: np.ndarray) -> Exercise:
    operator = PerChannel(DCT(scene.shape[1:]), len(scene))
    data, weights = _noisy(dice, operator(scene), counted=0)
    return Exercise(scene[None], operator, data, weights * masks.cosine_mask(dice, scene.shape[1]))


def _odd_blur(dice: Dice, scene: np.ndarray) -> Exercise:
    """Under correlated noise, whose cosine coefficients are independent."""
    blur = Convolution(kernels.any_kernel(dice, 13), scene.shape[1:], boundary="reflect")
    operator = PerChannel(DCT(scene.shape[1:]) @ blur, len(scene))
    squares = np.sum(np.square(np.indices(scene.shape[1:]) * np.pi / scene.shape[1]), 0)
    spread = np.exp(-squares * dice.scale(0.4, 1.2) ** 2 / 2) + dice.scale(0.03, 0.5)
    spread *= _level(dice) / np.sqrt(np.mean(spread**2))
    data = operator(scene) + spread * dice.white(scene.shape)
    return Exercise(scene[None], operator, data, spread**-2)


def _kspace(dice: Dice, scene: np.ndarray) -> Exercise:
    shape, maps = scene.shape[1:], None
    if dice.chance(0.2):  # as the real part of a complex image is
        scene = scene * np.cos(dice.uniform(0, 7) + dice.field(shape, 40)).astype(np.float32)
    if dice.chance(0.4):
        parts = np.array([dice.field(shape, shape[0] / 2) for _ in range(2 * dice.integers(2, 5))])
        maps = parts[::2] + 1j * parts[1::2]
        maps /= np.linalg.norm(maps, axis=0)
    operator, density = Fourier(shape, coil_maps=maps), masks.kspace_density(dice, shape[0])
    weights = density * _level(dice) ** -2
    noise = dice.white(operator.out_shape) / np.sqrt(np.where(density, weights, 1))
    return Exercise(scene[None], operator, operator(scene[0]) + noise, weights)


def _sinogram(dice: Dice, scene: np.ndarray) -> Exercise:
    size = scene.shape[1]
    span = 180 if dice.chance(0.72) else dice.uniform(50, 150)
    count = max(int(size * dice.scale(0.08, 1) * (span / 180) ** 0.5), 5)
    angles = dice.uniform(0, 180) * dice.chance(0.5) + span * np.arange(count) / count
    if dice.chance(0.5):  # a detector blurs, and matter has a grain
        grain = dice.scale(0.005, 0.1) * dice.field(scene.shape, dice.scale(0.5, 2))
        scene = blurred(scene * np.exp(grain), dice.uniform(0.3, 1))
    is_round = dice.chance(0.7)
    if is_round:
        radius = size / 2 * (1 if dice.chance(0.5) else dice.uniform(0.7, 1))
        scene = scene * (radius - np.hypot(*np.indices(scene.shape[1:]) - size // 2)).clip(0, 1)
    operator = Radon(angles, scene.shape[1:], detectors=size if is_round else None)
    clean = operator(scene[0].astype(np.float32))
    # The noise of a back-projection is about half a ray's, over the root of the number of views.
    sigma = 2 * np.sqrt(count) * dice.scale(0.004, 0.2)
    sigma *= np.exp(dice.chance(0.5) * dice.uniform(0, 1.5) * (clean / max(clean.max(), 1) - 0.5))
    return Exercise(scene[None], operator, clean + sigma * dice.white(clean.shape), sigma**-2)
