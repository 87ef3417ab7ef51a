"""What the network gains from neighbouring frames and slices, with no flags.

    python recipes/network_stacks.py --bsds500 DIR --measured DIR [--cases ...]

The folder of measurements holds:

- movies/fibres.tif, 20 sCMOS frames of a still scene, from github.com/HuanglabPurdue/NCS;
- movies/calcium.tif, 20 two-photon frames, from github.com/losonczylab/sima;
- stacks/bars-*.tif and bead-data.tif, from github.com/hammerlab/flowdec.

The brains are among the volumes that nibabel ships for its tests.
"""

import argparse
import itertools
import warnings
from importlib import resources
from pathlib import Path

import nibabel
import numpy as np
from network_denoising import Z_90, covered, psnr, show
from scipy import ndimage

import glmimaging as gi

BRAINS = {"anatomical.nii": np.s_[...], "example4d.nii.gz": np.s_[36:92, 16:72, :, 0]}


def _brain(name: str) -> np.ndarray:
    file = resources.files("nibabel") / "tests" / "data" / name
    values = nibabel.load(str(file)).get_fdata()[BRAINS[name]]
    return (values / np.quantile(values, 0.999)).astype(np.float32)


def _linked(y: np.ndarray, letter: str) -> gi.Samples:
    return gi.restore(gi.Image(y, letter + "YX"), seed=0)


def _sums_covered(post: gi.Samples, x: np.ndarray, draws: int = 24) -> float:
    """By the draws, for blocks of 4×4 pixels through eight frames."""

    def sums(stack: np.ndarray) -> np.ndarray:
        frames, rows, columns = np.array(stack.shape) // (8, 4, 4)
        blocks = stack[: 8 * frames, : 4 * rows, : 4 * columns]
        return blocks.reshape(frames, 8, rows, 4, columns, 4).sum((1, 3, 5))

    drawn = np.stack([sums(post[index]) for index in range(draws)])
    return float(gi.diagnostics.coverage(drawn, sums(x), [0.9])[0])


def fibres(options: argparse.Namespace) -> None:
    """Half the frames are held out. Errors are net of the noise in their mean."""
    frames = gi.read(options.measured / "movies" / "fibres.tif").data.astype(float)
    y, held_out = frames[::2], frames[1::2]
    truth, of_truth = held_out.mean(0), held_out.var(0, ddof=1) / len(held_out)

    def error(movie: np.ndarray) -> float:
        return float(np.sqrt(np.mean((movie - truth) ** 2 - of_truth)))

    widths = itertools.product((1, 2, 4, 8, 16), np.arange(0.4, 1.7, 0.1))
    rival = min(error(ndimage.gaussian_filter(y, (time, space, space))) for time, space in widths)
    post, alone = _linked(y, "T"), _linked(y, "C")
    spread = np.sqrt(post.std**2 + ndimage.gaussian_filter(of_truth, 1))
    cover = np.mean(abs(post.mean - truth) <= Z_90 * spread)
    errors = [rival, error(alone.mean), error(post.mean), np.sqrt(np.mean(post.std**2))]
    title = "error of the best Gaussian filter, of single frames, of the movie; std, cover, passed"
    show(title, [[*errors, cover, post.check.passed]])


def flashes(options: argparse.Namespace) -> None:
    """Nine discs in one frame. Their heights are in units of the noise in one pixel."""
    rows, columns = np.indices((120, 120)) % 40 - 20
    for name in ("calcium", "fibres")[: 1 + (options.split == "report")]:
        y = gi.read(options.measured / "movies" / f"{name}.tif").data[:11, :120, 96:216]
        y = y.astype(float)
        before, noise = _linked(y, "T").mean[5], np.diff(y, axis=0).std() / np.sqrt(2)
        for radius, height in ((5, 0.5), (5, 1), (5, 3), (2, 2), (2, 5)):
            discs, planted = np.hypot(rows, columns) <= radius, y.copy()
            planted[5] += height * noise * discs
            kept = (_linked(planted, "T").mean[5] - before)[discs].mean() / (height * noise)
            show(f"  {name}, radius {radius}, height {height}: share kept", [[kept]])


def photographs(options: argparse.Namespace) -> None:
    split = "tuning" if options.split == "tune" else "test"
    images, rng = gi.datasets.load_bsds500(options.bsds500, split)[:8], np.random.default_rng(0)
    stacks = {"unrelated": [x[96:224, 96:224] for x in images]}
    for speed in (0, 1, 4):
        moving = [images[0][96:224, 96 + speed * frame :][:, :128] for frame in range(8)]
        stacks[f"moving by {speed}"] = moving
    print("gain over one by one, cover, cover of sums, passed")
    for (name, frames), sigma in itertools.product(stacks.items(), (0.04, 0.15)):
        y = rng.normal(x := np.stack(frames), sigma)
        post, alone = _linked(y, "T"), np.stack([gi.restore(frame).mean for frame in y])
        scores = psnr(post.mean, x) - psnr(alone, x), covered(post, x).mean()
        show(f"  {name}, σ {sigma}", [[*scores, _sums_covered(post, x), post.check.passed]])


def volumes(options: argparse.Namespace) -> None:
    """The resampled ones are enlarged with their noise, along the stack or along all axes."""
    truths = {name: _brain(name).T[:16] for name in BRAINS}
    for name in ("bars-actual", "bars-data", "bead-data"):
        whole = gi.read(options.measured / "stacks" / f"{name}.tif").data
        spans = zip(np.array(whole.shape) // 2, (8, 32, 32), strict=True)
        x = whole[tuple(slice(max(middle - half, 0), middle + half) for middle, half in spans)]
        truths[name] = x / x.max()
    rng = np.random.default_rng(0)
    print("dB, gain over slice by slice, cover, cover of sums, passed")
    for name, clean in truths.items():
        cases = {f"σ {sigma}": (clean, rng.normal(clean, sigma)) for sigma in (0.04, 0.1)}
        for zoom in ((2, 1, 1), (1.5, 1.5, 1.5)):
            cases[f"enlarged by {zoom}"] = tuple(
                ndimage.zoom(each[4:12], zoom, order=1) for each in cases["σ 0.1"]
            )
        for noise, (x, y) in cases.items():
            post, alone = _linked(y, "Z"), _linked(y, "C")
            scores = psnr(post.mean, x), psnr(post.mean, x) - psnr(alone.mean, x)
            covers = covered(post, x).mean(), _sums_covered(post, x)
            show(f"  {name}, {noise}", [[*scores, *covers, post.check.passed]])


if __name__ == "__main__":
    cases = {case.__name__: case for case in (fibres, flashes, photographs, volumes)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for folder in ("bsds500", "measured"):
        parser.add_argument(f"--{folder}", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--split", choices=["report", "tune"], default="report")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gi.ModelWarning)
    for case in map(cases.__getitem__, arguments.cases):
        print(case.__name__)
        case(arguments)
