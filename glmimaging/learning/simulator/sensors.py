"""Each way in which a scene becomes noisy. `sigma` is the noise's rough size at mid-grey."""

import numpy as np
from scipy import fft, ndimage

from glmimaging.learning.simulator.dice import Dice, blurred
from glmimaging.learning.simulator.shot import Shot

_LUMA_AND_CHROMA = np.array([[1, 1, 1], [1.22, 0, -1.22], [0.71, -1.41, 0.71]], np.float32)


def noiseless(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    if dice.chance(0.5):
        scene = np.rint(255 * scene) / 255
    return Shot(scene, np.stack([scene, scene]))


def white(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    level = np.full(scene.shape, sigma, np.float32)
    return Shot(scene, scene + sigma * dice.white(_twice(scene)), level)


def uneven(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """Noise that varies across the frame, and between the channels."""
    level = sigma * _unevenness(dice, scene) * dice.lognormal(0, 0.3, (len(scene), 1, 1))
    return Shot(scene, scene + level * dice.white(_twice(scene)), level)


def photons(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """Counts, with or without read noise, which may differ from pixel to pixel."""
    gain = 2 * sigma**2
    counts = dice.poisson(scene / gain, _twice(scene)).astype(np.float32)
    if dice.chance(0.2):  # a multiplier gives each photon a gain of its own
        counts += np.sqrt(counts) * dice.uniform(0.2, 0.7) * dice.white(counts.shape).clip(-2, 3)
    read = dice.white(counts.shape) * dice.chance(0.75) * dice.scale(0.03, 1) * sigma
    if dice.chance(0.3):
        read *= np.exp(dice.uniform(0.1, 0.5) * dice.white(counts.shape))
    noise = gain * counts - scene + read
    if dice.chance(0.2):  # a scanner's amplifier is slower than its pixels
        noise = blurred(noise, *dice.permutation([dice.uniform(0.3, 0.8), dice.uniform(0, 0.5)]))
    if dice.chance(0.15):  # flat-fielding makes the gain uneven
        noise *= _unevenness(dice, scene) ** 0.5
    return Shot(scene, scene + noise)


def other_tails(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """White noise whose tails are heavier or lighter than a Gaussian's."""
    if dice.chance(0.6):
        noise = 0.7 * dice.standard_t(dice.scale(2.5, 10), _twice(scene))
    else:
        noise = dice.uniform(-1.7, 1.7, _twice(scene))
    return Shot(scene, scene + sigma * noise.astype(np.float32))


def any_spectrum(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """Noise that follows a power of the frequency, or is drawn out in some direction."""
    rows, columns = fft.fftfreq(scene.shape[1])[:, None], fft.rfftfreq(scene.shape[2])
    angle, length = dice.uniform(0, np.pi), dice.chance(0.6) * dice.scale(1, 15)
    along = length * (rows * np.cos(angle) + columns * np.sin(angle))
    gains = (np.hypot(rows, columns) + 0.02) ** dice.uniform(-1, 0.5) / np.hypot(1, along**2)
    noise = fft.irfft2(fft.rfft2(dice.white(_twice(scene))) * gains.astype(np.float32))
    return Shot(scene, scene + 0.7 * sigma * noise / noise.std())


def speckle(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """Noise that multiplies the scene, as in ultrasound and radar."""
    looks = max(1 / (3 * sigma) ** 2, 1)
    factors = dice.standard_gamma(looks, _twice(scene), np.float32) / looks
    if dice.chance(0.5):
        factors = blurred(factors, dice.uniform(0.4, 1.2), dice.uniform(0.4, 1.2))
    return Shot(scene, scene * factors)


def correlated(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    width = dice.scale(0.4, 1.6) if dice.chance(0.7) else dice.scale(1.4, 3.5)
    noise = dice.grain(_twice(scene), width, np.exp(dice.normal(0, 0.2)))
    if dice.chance(0.3):  # sharpening or a ramp filter takes out the lowest frequencies
        noise -= dice.uniform(0.3, 1) * blurred(noise, dice.uniform(1, 3))
    noise += dice.chance(0.4) * dice.scale(0.1, 1) * dice.white(noise.shape)
    noise *= 0.7 * sigma / noise.std()
    if dice.chance(0.3):
        noise *= _unevenness(dice, scene) ** 0.5 * (scene.clip(0) + 0.1) ** dice.uniform(0, 0.5)
    return Shot(scene, scene + noise)


def resampled(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """A noisy image that was then enlarged, turned or shifted."""
    shot = (white if dice.chance(0.6) else photons)(dice, scene, sigma)
    planes = np.concatenate([shot.truth[None], shot.exposures])
    if dice.chance(0.4):
        planes = _zero_filled(planes, dice.uniform(1.1, 2.2)).real
    else:
        angle = dice.chance(0.5) * dice.normal(0, 0.1)
        step = 1 / dice.scale(1, 2.5 if dice.chance(0.6) else 4.5)
        turn = step * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        shift, order = dice.random(2) + 3, dice.pick({0: 1, 1: 3, 3: 1})
        for plane in planes.reshape(-1, *scene.shape[1:]):
            plane[:] = ndimage.affine_transform(plane, turn, shift, order=order, mode="mirror")
    return Shot(planes[0], planes[1:])


def magnitude(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """The size of a complex image with noise in both parts, as in MRI."""
    level = np.full(scene.shape, sigma) * (_unevenness(dice, scene) if dice.chance(0.3) else 1)
    planes = scene + level * (dice.white(_twice(scene)) + 1j * dice.white(_twice(scene)))
    if dice.chance(0.7):
        return Shot(scene, abs(planes), level, is_magnitude=True)
    planes = abs(_zero_filled(np.concatenate([scene[None], planes]), dice.uniform(1.1, 2.2)))
    return Shot(planes[0], planes[1:], is_magnitude=True)


def colour_grain(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """Fine grain in brightness and blotches in colour, as in-camera smoothing leaves them."""
    shape, chroma, blotch = (2, *scene.shape[1:]), dice.scale(0.15, 1.2), dice.scale(0.6, 4)
    parts = [dice.grain(shape, dice.scale(0.35, 1.3))]
    parts[0] += dice.chance(0.5) * dice.uniform(0, 0.6) * dice.grain(shape, dice.uniform(1.2, 3))
    parts += [chroma * dice.uniform(0.7, 1.3) * dice.grain(shape, blotch) for _ in scene[1:]]
    mixing = _LUMA_AND_CHROMA[: len(scene), : len(scene)]
    noise = np.einsum("kc,kerw->ecrw", mixing, np.stack(parts))
    light = scene if dice.chance(0.5) else scene.mean(0)
    return Shot(scene, scene + 0.4 * sigma * noise * (2 * light + 0.15) ** dice.uniform(-0.7, 0.4))


def camera(dice: Dice, scene: np.ndarray, sigma: float) -> Shot:
    """Noise on a colour mosaic, through demosaicing, white balance, saturation and gamma."""
    gamma, toe = dice.uniform(1.8, 2.6), dice.uniform(0.05, 0.15)
    light = np.broadcast_to((scene + toe) ** gamma, (3, *scene.shape[1:]))
    gains = np.array([dice.uniform(1.2, 2.4), 1, dice.uniform(1.2, 2.4)], np.float32)[:, None, None]
    level = 0.6 * sigma * np.sqrt(gains * light + gains**2 * dice.scale(0.002, 0.1))
    noise = _demosaiced(dice, level * dice.white(_twice(light)))
    grey = noise.mean(1, keepdims=True)
    chroma = blurred(noise - grey, dice.scale(0.3, 3)) * dice.uniform(1, 2)
    grey = blurred(grey, dice.uniform(0.2, 0.8))
    grey += dice.chance(0.6) * dice.uniform(0, 1.5) * (grey - blurred(grey, 1.2))
    noise = grey + chroma if len(scene) == 3 else grey
    # The mean of many shots is the truth, so the gamma is taken as linear about the scene.
    return Shot(scene, scene + noise / (gamma * (scene + toe + sigma) ** (gamma - 1)))


def _demosaiced(dice: Dice, planes: np.ndarray) -> np.ndarray:
    sites = np.zeros(planes.shape[1:], np.float32)
    sites[0, ::2, ::2] = sites[2, 1::2, 1::2] = 4
    sites[1, ::2, 1::2] = sites[1, 1::2, ::2] = 2
    sites = np.roll(sites, dice.integers(2, size=2), (1, 2))
    smooth = planes * sites
    for axis in (-2, -1):
        smooth = ndimage.correlate1d(smooth, [0.25, 0.5, 0.25], axis, mode="mirror")
    # Better methods lend each site's own detail to the other two colours.
    detail = ((planes - blurred(smooth, 0.8)) * (sites > 0)).sum(1, keepdims=True)
    return smooth + dice.uniform(0, 0.8) * detail


def _zero_filled(planes: np.ndarray, factor: float) -> np.ndarray:
    """A corner of the planes, enlarged by padding their spectrum."""
    size = planes.shape[-1]
    half = int(size / factor / 2)
    kept = np.r_[:half, -half:0]
    spectrum = np.zeros(planes.shape, np.complex64)
    spectrum[..., kept[:, None], kept] = fft.fft2(planes[..., : 2 * half, : 2 * half])
    return fft.ifft2(spectrum) * (size / 2 / half) ** 2


def _unevenness(dice: Dice, scene: np.ndarray) -> np.ndarray:
    field = dice.field(scene.shape, dice.scale(12, 120))
    if dice.chance(0.1):  # as where tiles or amplifiers meet
        field = np.sign(field) / 2
    return np.exp(dice.uniform(0.1, 0.6) * field)


def _twice(scene: np.ndarray) -> tuple[int, ...]:
    return (2, *scene.shape)
