"""A result in four tiles against the whole one, on a mosaic of unlike photographs."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import glmimaging as gi
from benchmarks import common

PHOTOGRAPHS = "camera", "moon", "brick", "coins", "cell", "grass", "text"
CASES = (
    "denoise",
    "photons",
    "uneven",
    "deblur",
    "inpaint",
    "holes",
    "super-resolve",
    "volume",
    "blurred-volume",
)
DEPTH = 8
NEAR = 8  # pixels on either side of a cut


def mosaic(side: int) -> np.ndarray:
    """Of three by three fields, so that the cuts run through the middle ones."""
    from skimage import data

    each = -(-side // 3)
    fields = [getattr(data, name)() / 255 for name in PHOTOGRAPHS]
    fields = [np.pad(field, (0, each), "symmetric")[:each, :each] for field in fields]
    rows = [[fields[(3 * row + column + 3) % 7] for column in range(3)] for row in range(3)]
    return np.block(rows)[:side, :side]


def measurement(case: str, truth: np.ndarray) -> tuple[np.ndarray, str, dict[str, Any]]:
    """The data, its command, and what that must be told."""
    rng = np.random.default_rng(0)
    if case == "photons":
        return rng.poisson(50 * truth) / 50 + rng.normal(0, 0.02, truth.shape), "denoise", {}
    if case == "uneven":
        return rng.normal(truth, np.linspace(0.04, 0.12, len(truth))), "denoise", {}
    if case == "deblur":
        blurred = ndimage.convolve(truth, kernel := gi.gaussian_kernel(1.5))
        return rng.normal(blurred, 0.02), case, {"kernel": kernel}
    if case == "inpaint":
        return np.where(rng.random(truth.shape) < 0.5, rng.normal(truth, 0.02), np.nan), case, {}
    if case == "holes":
        rows, columns = np.indices(truth.shape) / len(truth)
        is_hole = (np.hypot(rows - 0.5, columns - 0.5) < 0.22) | (np.abs(rows - 0.15) < 0.02)
        return np.where(is_hole, np.nan, rng.normal(truth, 0.02)), "inpaint", {}
    if case == "volume":
        return (
            rng.normal(truth, np.linspace(0.04, 0.12, truth.shape[-1])),
            "denoise",
            {"axes": "ZYX"},
        )
    if case == "blurred-volume":
        blurred = ndimage.gaussian_filter(truth, 1, truncate=3)
        return rng.normal(blurred, 0.02), "deblur", {"kernel": "gaussian:1", "axes": "ZYX"}
    if case == "super-resolve":
        return gi.SuperResolutionProblem(2, sigma=0.02).simulate(truth, seed=0), case, {"factor": 2}
    return rng.normal(truth, 0.1), case, {}


def compared(case: str, side: int, prior: str | None, out: Path | None) -> list[str]:
    truth = mosaic(side)
    if case.endswith("volume"):  # a thin one, through which the scene drifts
        truth = np.stack([np.roll(truth, depth // 2, 1) for depth in range(DEPTH)])
    y, command, options = measurement(case, truth)
    options |= {"prior": prior, "data_range": 1}
    tiled, whole = (
        gi.restore(y, command, **options, tile=tile) for tile in (y.shape[-1] // 2, "none")
    )
    mean, std = np.asarray(tiled.mean), np.asarray(tiled.std)
    differences = (mean - whole.mean) / whole.std, np.log(std / whole.std)
    is_near = np.abs(np.arange(side) + 0.5 - tiled.plan.tile[-1]) < NEAR
    is_near = np.broadcast_to(is_near | is_near[:, None], truth.shape)
    if out is not None:
        maps = (each.reshape(-1, side, side) for each in (mean, std, *differences))
        draw(out / f"{case}.png", *(each[len(each) // 2] for each in maps))
    sizes = [np.sqrt(np.mean(each[at] ** 2)) for each in differences for at in (is_near, ~is_near)]
    psnrs = whole.psnr(truth), tiled.psnr(truth)
    return [
        f"{case}, {whole.prior.describe()}",
        f"{psnrs[0]:.2f}",
        f"{psnrs[1] - psnrs[0]:+.3f}",
        "{:.3f}, {:.3f}".format(*sizes[:2]),
        "{:.1%}, {:.1%}".format(*sizes[2:]),
        f"{whole.check.passed}, {tiled.check.passed}",
    ]


def draw(path: Path, *maps: np.ndarray) -> None:
    from matplotlib.figure import Figure

    figure, signed = Figure((14, 13), layout="constrained"), {"cmap": "RdBu", "vmin": -0.3}
    styles = {"Mean in tiles": {"cmap": "gray"}, "Std in tiles": {"cmap": "inferno"}}
    styles |= dict.fromkeys(
        ("Mean less the whole one, in stds", "Log of std over the whole one"),
        signed | {"vmax": 0.3},
    )
    for ax, values, title in zip(figure.subplots(2, 2).flat, maps, styles, strict=True):
        figure.colorbar(ax.imshow(values, **styles[title]), shrink=0.7)
        ax.set_title(title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def rows(arguments: argparse.Namespace) -> Iterator[list[str]]:
    for case in arguments.cases:
        yield compared(case, arguments.side, arguments.prior, arguments.out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--side", type=int, default=512, help="of the mosaic (default: 512)")
    parser.add_argument("--prior", help="default: the commands' own")
    parser.add_argument("--out", type=Path, help="a folder for pictures of the differences")
    warnings.simplefilter("ignore")
    differences = [f"{name}: at cuts, elsewhere" for name in ("Mean off, in stds", "Std off")]
    header = ["Case", "Whole, dB", "Tiled less whole", *differences, "Passed: whole, tiled"]
    common.print_table("Seams", header, rows(parser.parse_args()))


if __name__ == "__main__":
    main()
