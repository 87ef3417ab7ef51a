"""What denoising with no flags achieves, and what it costs beside BM3D.

    python recipes/network_denoising.py --bsds500 DIR --measured DIR --grey DIR [--cases ...]

`speed` needs PyPI's bm3d, and `--grey` is the literature's grey BSD68 from github.com/cszn/DnCNN.
The folder of measurements holds:

- fluorescence/report/, confocal images from github.com/pelletierlab/Noise2Fast and widefield ones
  of the W2S set from github.com/ND-HowardGroup/Instant-Image-Denoising;
- cameras/, from Nam, Hwang, Matsushita and Kim (CVPR 2016).
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import skimage.data
import skimage.transform
from PIL import Image
from scipy import ndimage, spatial

import glmimaging as gi

Z_90, DRAWS = 1.645, 32


def psnr(image: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> float:
    return float(10 * np.log10(peak**2 / np.mean((image - np.float64(truth)) ** 2)))


def covered(post: gi.Samples, truth: np.ndarray) -> np.ndarray:
    return np.abs(post.mean - truth) <= Z_90 * post.std


def show(title: str, rows: list[list[float]]) -> None:
    print(f"{title}:", *(f"{value:.3f}" for value in np.mean(rows, axis=0)), flush=True)


def block_means(images: np.ndarray, side: int) -> np.ndarray:
    rows, columns = (size // side for size in images.shape[-2:])
    blocks = images[..., : rows * side, : columns * side].reshape(-1, rows, side, columns, side)
    return blocks.mean((2, 4))


def bsd68(options: argparse.Namespace) -> None:
    images = [np.asarray(Image.open(file)) / 255 for file in sorted(options.grey.glob("*.png"))]
    for sigma in (15, 25, 50):
        rows, blocks = [], []
        for seed, x in enumerate(images):
            post = gi.restore(np.random.default_rng(seed).normal(x, sigma / 255), samples=DRAWS)
            rows.append([psnr(post.mean, x), covered(post, x).mean(), post.check.passed])
            if seed % 4 == 0:
                pairs = ((block_means(post.samples, n), block_means(x, n)[0]) for n in (4, 16))
                blocks.append([gi.diagnostics.coverage(*pair, [0.9])[0] for pair in pairs])
        show(f"σ {sigma}: dB, cover, passed", rows)
        show("  cover of 4×4 and 16×16, in every fourth image", blocks)
        show("  cover of the worst twentieth", sorted([r[1]] for r in rows)[: len(rows) // 20])


def _measured(pairs: list[tuple[Path, Path]]) -> None:
    rows = []
    for file, of_truth in pairs:
        post, y, x = gi.restore(file), gi.read(file).data, gi.read(of_truth).data
        inside, (dark, bright) = covered(post, x), np.quantile(post.mean, [0.2, 0.8])
        parts = inside, inside[post.mean < dark], inside[post.mean > bright]
        scores = psnr(post.mean, x, 255), psnr(post.mean, x) - psnr(y, x)
        rows.append([*scores, *(each.mean() for each in parts), post.check.passed])
        show(f"  {file.stem}", rows[-1:])
    show("dB, gain, cover, of the darkest fifth, of the brightest, passed", rows)


def fluorescence(options: argparse.Namespace) -> None:
    files = sorted((options.measured / "fluorescence" / options.split).glob("*.tif"))
    _measured([(file, file.parent / "truth" / file.name) for file in files])


def cameras(options: argparse.Namespace) -> None:
    truths = sorted((options.measured / "cameras").glob("*-truth.png"))
    _measured([(each.with_stem(each.stem.removesuffix("-truth")), each) for each in truths])


def crops(options: argparse.Namespace, count: int) -> list[np.ndarray]:
    split = "tuning" if options.split == "tune" else "test"
    return [x[96:224, 96:224] for x in gi.datasets.load_bsds500(options.bsds500, split)[:count]]


def _dithered(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shades = Image.new("P", (1, 1))
    shades.putpalette(np.repeat(np.linspace(0, 255, 5), 3).astype(np.uint8).tobytes())
    picture = Image.fromarray(np.uint8(255 * x)).convert("RGB")
    return np.asarray(picture.quantize(palette=shades).convert("L")) / 255


def _humming(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    phase = np.cumsum(rng.normal(rng.uniform(0.2, 1.5), 0.05, x.size)).reshape(x.shape)
    return rng.normal(x + 0.05 * np.sin(phase), 0.04)


def _ringed(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    radius = np.hypot(*(np.indices(x.shape) - rng.uniform(32, 96, (2, 1, 1))))
    return rng.normal(x + np.interp(radius, np.arange(200), rng.normal(0, 0.04, 200)), 0.04)


def _jittered(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows = [ndimage.shift(row, rng.normal(0, 0.6), mode="mirror") for row in x]
    return rng.normal(rows, 0.04)


def _wavelet_coded(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    picture, file = Image.fromarray(np.uint8(255 * rng.normal(x, 0.06).clip(0, 1))), io.BytesIO()
    picture.save(file, "JPEG2000", quality_layers=[8], irreversible=True)
    return np.asarray(Image.open(file)) / 255


def _swirled(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise that was drawn out along circles, as in a scan that was converted from polar form."""
    noise, centre = rng.normal(0, 0.1, x.shape), rng.uniform(0, 128, 2)
    turns = (
        skimage.transform.rotate(noise, a, center=centre, mode="reflect") for a in range(-2, 3)
    )
    return x + sum(turns) / 5


def _garbled(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    flips = np.packbits(rng.random((*x.shape, 8)) < 0.02, -1)[..., 0]
    return (np.uint8(255 * rng.normal(x, 0.02).clip(0, 1)) ^ flips) / 255


def _streaked(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    streaks = ndimage.maximum_filter1d(rng.random(x.shape) < 0.002, 7)
    return rng.normal(x + 0.4 * streaks, 0.04)


def _grains(rng: np.random.Generator) -> np.ndarray:
    nearest = spatial.KDTree(rng.uniform(0, 128, (300, 2))).query(np.indices((128, 128)).T, 2)
    return rng.uniform(0.3, 0.9, 300)[nearest[1][..., 0]] * np.tanh(np.diff(nearest[0])[..., 0])


def _fractal(rng: np.random.Generator) -> np.ndarray:
    line, constant = np.linspace(-0.7, 0.7, 128), -0.76 + 1j * rng.uniform(0.1, 0.2)
    z, steps = line + 1j * line[:, None], np.zeros((128, 128))
    for _ in range(100):
        steps += (inside := abs(z) < 2)
        z = np.where(inside, z**2 + constant, z)
    return steps / 100


# No network has met these. The simulator must never get them.
UNKNOWN_NOISES = {
    "streaks": _streaked,
    "interference": _humming,
    "rings": _ringed,
    "jittering rows": _jittered,
    "swirled": _swirled,
    "flipped bits": _garbled,
}
# The surveyor and the restorer have not met these, but the auditor has met their like.
ODD_NOISES = {
    "dithering": _dithered,
    "row gains": lambda x, rng: rng.normal(x * rng.normal(1, 0.08, (len(x), 1)), 0.04),
    "block offsets": lambda x, rng: rng.normal(
        x + np.kron(rng.normal(0, 0.04, (16, 16)), np.ones((8, 8))), 0.04
    ),
    "median-filtered": lambda x, rng: ndimage.median_filter(rng.normal(x, 0.15), 3),
}
UNKNOWN_SCENES = {"grains": _grains, "a fractal": _fractal}


def unknown(options: argparse.Namespace) -> None:
    """Kinds that training never saw. A run is honest if it covers 80% or fails its check."""
    rng, photographs = np.random.default_rng(0), crops(options, 8)
    noises = UNKNOWN_NOISES | ODD_NOISES
    cases = {name: [(x, f(x, rng)) for x in photographs] for name, f in noises.items()}
    for name, scene in UNKNOWN_SCENES.items():
        cases[name] = [(x := scene(rng), rng.normal(x, s)) for s in (0.02, 0.05, 0.1, 0.2) * 2]
    print("gain, least gain, cover, passed, honest")
    for name, pairs in cases.items():
        rows = []
        for x, y in pairs:
            post = gi.restore(y)
            cover, passed = covered(post, x).mean(), post.check.passed
            rows.append(
                [psnr(post.mean, x) - psnr(y, x), 0, cover, passed, cover >= 0.8 or not passed]
            )
        show(f"  {name}", [[row[0], min(r[0] for r in rows), *row[2:]] for row in rows])


def everyday(options: argparse.Namespace) -> None:
    """Kinds like those of training, on photographs that it did not see."""
    rng = np.random.default_rng(0)
    noises = {
        "weak": lambda x: rng.normal(x, 0.02),
        "white": lambda x: rng.normal(x, 0.1),
        "photons": lambda x: rng.poisson(30 * x) / 30,
        "grain": lambda x: x + ndimage.gaussian_filter(rng.normal(0, 0.2, x.shape), 0.8),
        "wide grain": lambda x: x + ndimage.gaussian_filter(rng.normal(0, 0.35, x.shape), 2),
        "JPEG 2000": lambda x: _wavelet_coded(x, rng),
        "uneven": lambda x: rng.normal(x, np.linspace(0.03, 0.15, 128)),
        "columns": lambda x: rng.normal(x + rng.normal(0, 0.04, 128), 0.05),
        "clipped": lambda x: rng.normal(x, 0.15).clip(0, 1),
    }
    print("gain, least gain, cover, passed")
    photographs = crops(options, 16)
    for name, noise in noises.items():
        rows = []
        for x in photographs:
            post = gi.restore(y := noise(x))
            rows.append(
                [psnr(post.mean, x) - psnr(y, x), covered(post, x).mean(), post.check.passed]
            )
        show(f"  {name}", [[row[0], min(r[0] for r in rows), *row[1:]] for row in rows])
    cleans = [np.uint8(np.rint(255 * x)) for x in photographs]
    scores = [psnr(gi.restore(x).mean, x, 255) for x in cleans]
    print(f"  none: {np.median(scores):.1f} dB from the input, and at least {min(scores):.1f}")


def _command_seconds(file: Path, **environment: str) -> float:
    before, out = os.times(), file.with_suffix("")
    command = [sys.executable, "-m", "glmimaging", "denoise", file, "--out", out, "--force"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return sum(os.times()[2:4]) - sum(before[2:4])


def speed(options: argparse.Namespace) -> None:
    """In processor time, with the command's imports and reports."""
    import bm3d

    rng = np.random.default_rng(0)
    grey = rng.normal(skimage.data.camera(), 20).clip(0, 255).astype(np.uint8)
    large = np.float32(Image.fromarray(skimage.data.astronaut()).resize((4000, 3000)))
    large += 12 * rng.standard_normal(large.shape, np.float32)
    started = time.process_time()
    bm3d.bm3d(grey / 255, 20 / 255)
    rival = time.process_time() - started
    print(f"BM3D's call at 512×512: {rival:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        for name, picture in {"512×512.png": grey, "4000×3000.jpg": large.clip(0, 255)}.items():
            Image.fromarray(np.uint8(picture)).save(file := Path(folder, name), quality=95)
            seconds = _command_seconds(file)
            print(f"The command on {name}: {seconds:.1f} s, {seconds / rival:.2f} times that")
        # pip compiles the bytecode as it installs, but uv leaves that to the first run.
        caches = ["MPLCONFIGDIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"]
        for installer, names in {"pip": caches, "uv": [*caches, "PYTHONPYCACHEPREFIX"]}.items():
            empty = dict.fromkeys(names, tempfile.mkdtemp(dir=folder))
            seconds = _command_seconds(Path(folder, "512×512.png"), **empty)
            print(f"The first run after {installer}: {seconds:.1f} s, {seconds / rival:.2f} times")


NEEDS = {
    bsd68: "grey",
    fluorescence: "measured",
    cameras: "measured",
    everyday: "bsds500",
    unknown: "bsds500",
    speed: "cases",
}

if __name__ == "__main__":
    cases = {case.__name__: case for case in NEEDS}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for folder in ("bsds500", "measured", "grey"):
        parser.add_argument(f"--{folder}", type=Path)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--split", choices=["report", "tune"], default="report")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gi.ModelWarning)
    for case in map(cases.__getitem__, arguments.cases):
        if getattr(arguments, NEEDS[case]) is None:
            parser.error(f"{case.__name__} needs --{NEEDS[case]}")
        print(case.__name__)
        case(arguments)
