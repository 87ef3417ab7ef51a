"""What `deblur --kernel auto` achieves with no other flags.

    python recipes/blind_deblurring.py measured DIR
    python recipes/blind_deblurring.py simulated DIR --count 8
    python recipes/blind_deblurring.py time PHOTOGRAPH KERNEL CHECKOUT

`measured` takes photographs such as im1_k3.png with truths such as im1-truth.png, from Levin,
Weiss, Durand and Freeman (CVPR 2009). `simulated` shakes the JPEG files of a folder. `time`
compares the whole command with that of another checkout, which is given the true kernel.

A blurred photograph does not show where its scene lay, so each result is scored after its best
shift: by whole pixels, and by fractions of one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize, signal

import glmimaging as gi

RIM, SIDE = 20, 255
INSIDE = np.s_[RIM:-RIM, RIM:-RIM]
Case = tuple[str, np.ndarray, np.ndarray]  # a name, the photograph and the truth


def measured(folder: Path) -> Iterator[Case]:
    for file in sorted(folder.glob("im?_k?.png")):
        yield file.stem, gi.read(file).data, gi.read(folder / f"{file.stem[:3]}-truth.png").data


def simulated(folder: Path, count: int, seed: int) -> Iterator[Case]:
    """Scenes of several sharpnesses, under a shake that changes a little from left to right."""
    generator = np.random.default_rng(seed)
    for file in generator.choice(sorted(folder.glob("*.jpg")), count, replace=False):
        scene = ndimage.gaussian_filter(
            np.array(gi.read(file).grey(), float), generator.uniform(0, 0.8)
        )
        speeds = generator.standard_normal((4, 900))
        paths = ndimage.gaussian_filter1d(speeds, generator.uniform(12, 60))[:, 300:600].cumsum(1)
        path, change = np.split(paths - paths.mean(axis=1, keepdims=True), 2)
        path *= generator.uniform(4, 12) / np.abs(path).max()
        change *= generator.uniform(0, 0.3) / change.std()
        left, right = (
            signal.fftconvolve(scene, exposed(path + sign * change), "same") for sign in (-1, 1)
        )
        blurred = left + np.linspace(0, 1, scene.shape[1]) * (right - left)
        blurred = generator.normal(blurred, generator.uniform(0.25, 2)).round().clip(0, 255)
        middle = tuple(slice((size - SIDE) // 2, (size + SIDE) // 2) for size in scene.shape)
        yield file.stem, blurred[middle].astype(np.uint8), scene[middle]


def exposed(path: np.ndarray) -> np.ndarray:
    down, across = np.exp(-2 * (path[..., None] - np.arange(-15, 16)) ** 2)
    return down.T @ across / (down.T @ across).sum()


def scores(post: gi.Samples, truth: np.ndarray) -> list[float]:
    """The PSNR and the cover of 90% intervals, after the whole and after the fractional shift."""
    mean, inner = post.mean.astype(float), truth[INSIDE].astype(float)
    costs = signal.correlate(mean**2, np.ones_like(inner), "valid")
    costs -= 2 * signal.correlate(mean, inner, "valid")
    whole = RIM - np.array(np.unravel_index(costs.argmin(), costs.shape), float)
    spline = ndimage.spline_filter(mean)

    def error(shift: np.ndarray) -> np.ndarray:
        return ndimage.shift(spline, shift, prefilter=False)[INSIDE] - inner

    fraction = optimize.least_squares(lambda more: error(whole + more).ravel(), [0, 0], ftol=1e-3).x
    figures = []
    for shift in whole, whole + fraction:
        own, std = error(shift), ndimage.shift(post.std, shift, order=1)[INSIDE]
        figures += [10 * np.log10(255**2 / np.mean(own**2)), np.mean(np.abs(own) < 1.645 * std)]
    return figures


def report(cases: Iterable[Case]) -> None:
    line, rows = "{:8} whole {:.2f} dB, cover {:.0%}; fractional {:.2f} dB, cover {:.0%}", []
    for name, photograph, truth in cases:
        post = gi.restore(photograph, "deblur", kernel="auto")
        rows.append(scores(post, truth))
        print(line.format(name, *rows[-1]), f"; check passed: {post.check.passed}", sep="")
    print(line.format("Mean", *np.mean(rows, axis=0)))


def seconds(checkout: Path, photograph: Path, kernel: Path | str) -> float:
    """Of the processor. Run it twice, since the first run compiles."""
    with tempfile.TemporaryDirectory() as out:
        flags = ["deblur", photograph.absolute(), "--kernel", kernel, "--out", out]
        before = sum(os.times()[2:4])
        subprocess.run([sys.executable, "-m", "glmimaging", *flags], cwd=checkout, check=True)
        return sum(os.times()[2:4]) - before


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("what", choices=["measured", "simulated", "time"])
    parser.add_argument("paths", type=Path, nargs="+")
    parser.add_argument("--count", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.what == "time":
        photograph, kernel, checkout = given.paths
        blind = seconds(Path(gi.__file__).parents[1], photograph, "auto")
        told = seconds(checkout, photograph, kernel.absolute())
        print(f"{blind:.1f} s against {told:.1f} s with the true kernel: {blind / told:.2f} times")
    elif given.what == "measured":
        report(measured(*given.paths))
    else:
        report(simulated(*given.paths, given.count, given.seed))
