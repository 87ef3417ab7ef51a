"""Synthetic grey scenes, each a square whose bright parts are near one."""

import string
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from glmimaging.learning.simulator.dice import Dice, blurred

_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral", "cmr10")


def cells(dice: Dice, size: int) -> np.ndarray:
    """Bodies with ragged outlines and a grainy inside, some of them with a bright membrane."""
    radius, shape = dice.scale(3, 30), (size, size)
    rows, columns = np.indices(shape) + 0.15 * radius * np.stack([dice.field(shape, radius)] * 2)
    scene, membrane = np.zeros(shape), dice.chance(0.3) * dice.uniform(0, 2)
    for _ in range(1 + int(min(dice.uniform(0.02, 0.3) * (size / radius) ** 2, 25))):
        top, left = dice.uniform(0, size, 2)
        reach = np.sqrt(((rows - top) * dice.uniform(0.7, 1.4)) ** 2 + (columns - left) ** 2)
        depth = radius * dice.uniform(0.7, 1.2) - reach
        body = depth.clip(0, 1) * (1 + membrane * (depth < 2))
        scene = np.maximum(scene, dice.uniform(0.2, 1) * body)
    return _through_a_microscope(dice, scene * _mottle(dice, size))


def fibres(dice: Dice, size: int) -> np.ndarray:
    count, length = int(dice.scale(2, 150)), int(dice.scale(20, 400))
    heading = dice.uniform(0, 7) + dice.normal(0, dice.scale(0.1, 3), (count, 1))
    angles = heading + np.cumsum(dice.normal(0, dice.scale(0.005, 0.15), (count, length)), 1)
    places = np.cumsum([np.cos(angles), np.sin(angles)], 2) / 2
    places += dice.uniform(0, size, (2, count, 1))
    weights = np.broadcast_to(dice.lognormal(0, 0.6, (count, 1)), angles.shape)
    scene = _scattered(places.reshape(2, -1), weights.ravel(), size)
    return _through_a_microscope(dice, scene * _mottle(dice, size))


def spots(dice: Dice, size: int) -> np.ndarray:
    count = int(dice.scale(3, 1500))
    weights = dice.lognormal(0, dice.uniform(0.1, 1), count)
    return _through_a_microscope(dice, _scattered(dice.uniform(0, size, (2, count)), weights, size))


def tissue(dice: Dice, size: int) -> np.ndarray:
    """Clouds and membranes that fill the frame, with structure at every scale."""
    shape, spacing = (size, size), dice.scale(4, 40)
    ridges = np.exp(-((dice.field(shape, spacing) / dice.scale(0.1, 1)) ** 2))
    cover = (dice.field(shape, dice.scale(15, 60)) + dice.uniform(0, 2)).clip(0, 1)
    return _through_a_microscope(dice, (ridges + dice.uniform(0, 1)) * cover * _mottle(dice, size))


def stars(dice: Dice, size: int) -> np.ndarray:
    """Points whose fluxes span five decades, among galaxies. Here one is a faint star's peak."""
    count, width = int(dice.scale(3, 300)), dice.scale(0.55, 2.5)
    fluxes = (0.1 * dice.random(count) ** -dice.uniform(1, 2.5)).clip(max=1e4)
    points = _scattered(dice.uniform(0, size, (2, count)), 6 * width**2 * fluxes, size)
    scene = blurred(points + dice.uniform(0, 0.3) * blurred(points, 2.5 * width), width)
    rows, columns = np.indices(scene.shape, dtype=np.float32)
    for _ in range(dice.integers(6)):
        down, across = rows - dice.uniform(0, size), columns - dice.uniform(0, size)
        reach = np.sqrt((down + dice.normal(0, 0.6) * across) ** 2 + across**2 + width**2)
        scene += dice.scale(0.1, 10) * np.exp(-reach / dice.scale(1, 8))
    return scene + dice.scale(0.003, 0.2) * np.exp(0.5 * dice.field(scene.shape, 60))


def phantom(dice: Dice, size: int) -> np.ndarray:
    """Overlapping shapes of even brightness, on a ground of zero or not."""
    fineness = dice.pick({1: 1, 2: 3})
    side = fineness * size
    canvas = Image.new("F", (side, side), dice.chance(0.4) * dice.random())
    pen, contrast = ImageDraw.Draw(canvas), dice.scale(0.1, 1)
    for extent in sorted(side * dice.uniform(0.15, 0.7, int(dice.scale(2, 60))) ** 2, reverse=True):
        centre, half = dice.uniform(0.1, 0.9, 2) * side, extent * dice.uniform(0.4, 1, 2)
        draw = pen.ellipse if dice.chance(0.7) else pen.rectangle
        fill, rim = 0.5 + contrast * dice.uniform(-0.5, 0.5), dice.random()
        width = dice.chance(0.2) * int(dice.integers(1, 8))
        draw([*(centre - half), *(centre + half)], fill=fill, outline=rim, width=width)
    canvas = canvas.rotate(dice.chance(0.6) * dice.uniform(0, 90))
    scene = np.asarray(canvas.reduce(fineness))
    if dice.chance(0.5):
        scene = scene * _mottle(dice, size) ** dice.uniform(0.05, 0.5)
    return blurred(scene, dice.scale(0.4, 2)) if dice.chance(0.5) else scene


def text(dice: Dice, size: int) -> np.ndarray:
    canvas, height = Image.new("L", (size, size)), int(dice.scale(8, 32))
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{dice.choice(_FONTS)}.ttf")
    pen, font = ImageDraw.Draw(canvas), ImageFont.truetype(path, height)
    letters = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 20 * " ")
    for top in range(int(dice.integers(height)), size, int(height * dice.uniform(1.1, 2))):
        line = "".join(dice.choice(letters, int(dice.uniform(0.8, 2.2) * size / height)))
        pen.text((dice.uniform(-5, 15), top), line, 255, font)
    for _ in range(dice.integers(3)):
        pen.line(list(dice.uniform(0, size, 4)), int(dice.integers(100, 256)))
    ink = np.rot90(np.asarray(canvas) / 255, dice.pick({0: 4, 1: 1}))
    ink = blurred(ink, dice.scale(0.4, 1.2)) if dice.chance(0.3) else ink
    return 1 - ink if dice.chance(0.7) else ink


def fine_texture(dice: Dice, size: int) -> np.ndarray:
    """A heap of small leaves or straws, which is easily taken for noise."""
    canvas, length = Image.new("F", (2 * size, 2 * size), 0.2), dice.scale(5, 40)
    pen, width = ImageDraw.Draw(canvas), int(dice.scale(1.5, 9))
    count = min(int(6 * size**2 / (length * width)), 2500)
    angles = dice.uniform(0, 7) + dice.normal(0, dice.scale(0.1, 3), count)
    starts = dice.uniform(-10, 2 * size + 10, (count, 2))
    steps = np.stack([np.cos(angles), np.sin(angles)], 1) * dice.exponential(length, (count, 1))
    shades = np.linspace(0.3, 1, count) * dice.uniform(0.2, 1, count)
    for ends, shade in zip(np.hstack([starts, starts + steps]).tolist(), shades, strict=True):
        pen.line(ends, float(shade), width)
    return blurred(np.asarray(canvas.reduce(2)), dice.uniform(0.2, 0.9))


def lattice(dice: Dice, size: int) -> np.ndarray:
    """Gratings, weaves and crystals, a little bent, in part of the frame or all of it."""
    shape, angle = (size, size), dice.chance(0.7) * dice.uniform(0, np.pi)
    rows, columns = np.indices(shape) + dice.scale(0.05, 3) * dice.field(shape, 40)
    frequency, count = 2 * np.pi / dice.scale(2.3, 20), int(dice.integers(1, 4))
    turns = angle + np.pi * np.arange(count) / count
    waves = sum(np.cos(frequency * (rows * np.cos(t) + columns * np.sin(t))) for t in turns)
    pattern = np.tanh(dice.scale(0.3, 4) * (waves + dice.normal(0, 0.5)))
    cover = (3 * dice.field(shape, 50) + dice.uniform(0, 6)).clip(0, 1)
    return (0.5 + dice.scale(0.1, 0.5) * pattern * cover) * _mottle(dice, size) ** 0.2


def pattern(dice: Dice, size: int) -> np.ndarray:
    """Dense marks of a few shades, as in a printed code, a circuit or a porous solid."""
    if dice.chance(0.4):
        cell = int(dice.integers(2, 7))
        marks = np.kron(dice.white((size // cell + 2,) * 2), np.ones((cell, cell)))
        marks = np.roll(marks, dice.integers(cell, size=2), (0, 1))[:size, :size]
    else:
        marks = dice.grain((size, size), dice.scale(0.7, 4), np.exp(dice.normal(0, 0.4)))
    edges = dice.normal(0, 0.7, (dice.pick({1: 3, 2: 1, 4: 1}), 1, 1))
    scene = (0.5 + dice.scale(1, 30) * (marks - edges)).clip(0, 1).mean(0)
    return blurred(scene, dice.uniform(0.3, 0.9)) if dice.chance(0.4) else scene


def ramp(dice: Dice, size: int) -> np.ndarray:
    """Nearly nothing, as in a sky or an empty field."""
    return 0.5 + dice.scale(0.002, 0.2) * dice.field((size, size), dice.scale(15, 200)).clip(-2, 2)


def _scattered(places: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Points, each shared between its four nearest pixels."""
    corner, scene = np.floor(places).astype(int), np.zeros(size * size)
    for step in ((0, 0), (0, 1), (1, 0), (1, 1)):
        pixels = corner + np.array(step)[:, None]
        shares = (1 - abs(places - pixels)).prod(0)
        scene += np.bincount(pixels[0] % size * size + pixels[1] % size, weights * shares, size**2)
    return scene.reshape(size, size).astype(np.float32)


def _mottle(dice: Dice, size: int) -> np.ndarray:
    slope, spacings = dice.uniform(-0.3, 0.6), np.array([1.5, 4, 10, 25])
    weights = spacings**slope / np.linalg.norm(spacings**slope)
    layers = (w * dice.field((size, size), s) for w, s in zip(weights, spacings, strict=True))
    return np.exp(dice.uniform(0.05, 0.8) * sum(layers))


def _through_a_microscope(dice: Dice, scene: np.ndarray) -> np.ndarray:
    """Blurred, with light from out of focus and an uneven ground."""
    scene = blurred(scene.astype(np.float32), dice.scale(0.6, 2.5))
    scene += dice.chance(0.7) * dice.scale(0.2, 4) * blurred(scene, dice.uniform(3, 8))
    scene /= max(np.quantile(scene[::2, ::2], 0.998), 0.1 * scene.max(), 1e-6)
    ground = np.exp(dice.uniform(0, 0.5) * dice.field(scene.shape, dice.scale(10, 80)))
    return scene + dice.chance(0.8) * dice.scale(0.005, 0.5) * ground
