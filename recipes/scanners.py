"""CT as scanners deliver it: time, rings, the check, and few views.

    python recipes/scanners.py --measured DIR [--cases whole gains few-views] [--out DIR]

The command gets a file, and no flag that describes it. The folder holds ct/tooth.h5, from TomoPy,
and ct/neutron.tif, from github.com/nghia-vo/sarepy. The constants of the search for gains were
chosen on the scenes of `--cases tuning`, and the scenes of `gains` are others.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import ndimage
from skimage import data, filters, transform

import glmimaging as gi
from glmimaging.operators import Radon

Z_90 = 1.645
SIDE, FINER, VIEWS, PHOTONS, GAIN_ERROR = 128, 3, 180, 5000, 0.02
TOOTH_AXIS = 295.75  # from all the data, for the reference and the rival; the command is not told


def timed(function: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def psnr(image: np.ndarray, reference: np.ndarray, region: np.ndarray) -> float:
    error = np.mean((image - reference)[region] ** 2)
    return float(10 * np.log10(reference[region].max() ** 2 / error))


def disk(side: int, share: float) -> np.ndarray:
    return np.hypot(*np.indices((side, side)) - side // 2) < share * side / 2


def whole(measured: Path, out: Path) -> None:
    """A first small run loads the network and the kernels, as importing did for `iradon`."""
    gi.restore(transform.radon(1.0 * disk(32, 0.7), np.arange(0, 180, 9)), "tomography")
    for name in ("tooth.h5", "neutron.tif"):
        folder = out / Path(name).stem
        post, ours = timed(gi.restore, measured / "ct" / name, "tomography")
        _, writing = timed(post.write, folder, force=True)
        views = np.ones((post.plan.detectors, len(post.plan.angles)))
        slices = len(post.mean) if post.mean.ndim == 3 else 1
        theirs = slices * min(timed(transform.iradon, views, post.plan.angles)[1] for _ in range(2))
        print(f"  {name}: {ours:.1f} s, {ours / theirs:.1f} times iradon's {theirs:.2f} s")
        print(f"    {(ours + writing) / theirs:.1f} times with the report in {folder}")
        print(f"    {post.check.message}")


def ellipses(seed: int, side: int) -> np.ndarray:
    rng, places = np.random.default_rng(seed), np.indices((side, side)) * 2 / side - 1
    image = 0.5 * (np.hypot(places[0] - 0.03, 1.15 * places[1]) < 0.85)
    for _ in range(14):
        centre, axes = rng.uniform(-0.4, 0.4, (2, 1, 1)), rng.normal(0, 9, (2, 2))
        is_inside = np.hypot(*np.tensordot(axes, places - centre, 1)) < 1
        image[is_inside & (image > 0)] = rng.uniform(0.1, 1)
    return image


def cut_out(picture: np.ndarray, side: int) -> np.ndarray:
    return transform.resize(picture, (side, side)) * np.roll(disk(side, 0.8), side // 30, 0)


def scenes(is_tuning: bool) -> dict[str, np.ndarray]:
    side = FINER * SIDE
    tube = 0.6 * (disk(side, 0.96) & ~disk(side, 0.9))
    if is_tuning:
        return {
            "ellipses": ellipses(0, side),
            "ellipses in a tube": ellipses(1, side) + tube,
            "coins": cut_out(data.coins(), side),
        }
    return {
        "Shepp and Logan": transform.resize(data.shepp_logan_phantom(), (side, side)),
        "ellipses": ellipses(10, side),
        "ellipses in a tube": ellipses(11, side) + tube,
        "camera": cut_out(data.camera(), side),
    }


def scan_of(fine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sinogram of a finer scene, at most 2 deep, and the attenuation of each coarse pixel."""
    # The finer projector turns about the middle of the coarse pixel on the axis.
    shift = FINER // 2
    angles, centred = np.linspace(0, 180, VIEWS, endpoint=False), np.roll(fine, -shift, (0, 1))
    rays = Radon(angles, fine.shape, detectors=len(fine), rotation_axis=len(fine) // 2 + shift)
    sinogram = rays(centred.astype(np.float32)).reshape(SIDE, FINER, VIEWS).mean(axis=1)
    pixels = FINER * fine.reshape(SIDE, FINER, SIDE, FINER).mean(axis=(1, 3))
    return 2 * sinogram / sinogram.max(), 2 * pixels / sinogram.max()


def gains(measured: Path, out: Path, is_tuning: bool = False) -> None:
    """The detectors' gains have changed since the flats. The photons are the same in each run."""
    view, costs = disk(SIDE, 1), []
    for seed, (name, fine) in enumerate(scenes(is_tuning).items()):
        (sinogram, truth), rng = scan_of(fine), np.random.default_rng([seed, is_tuning])
        light = rng.poisson(PHOTONS * np.exp(-sinogram.T)) / PHOTONS
        uneven = light * rng.normal(1, GAIN_ERROR, SIDE)
        runs = {
            "even": gi.restore(light, "tomography"),
            "uneven": gi.restore(uneven, "tomography"),
            "unmended": gi.restore(uneven, "tomography", remove_rings=False),
        }
        scores = {key: psnr(post.mean, truth, view) for key, post in runs.items()}
        costs.append(scores["even"] - scores["uneven"])
        print(f"  {name}: {costs[-1]:.2f} dB lost")
        for key, post in runs.items():
            cover = np.mean((np.abs(post.mean - truth) < Z_90 * post.std)[view])
            print(f"    {key}: {scores[key]:.2f} dB, cover {cover:.0%}, check {post.check.passed}")
    print(f"  {np.mean(costs):.2f} dB lost on average")


def tuning(measured: Path, out: Path) -> None:
    gains(measured, out, is_tuning=True)


def centred_sinograms(counts: dict[str, np.ndarray], binning: int) -> np.ndarray:
    dark, flat = counts["data_dark"].mean(axis=0), counts["data_white"].mean(axis=0)
    sinograms = -np.log((counts["data"] - dark) / (flat - dark)).transpose(1, 2, 0)
    offset = sinograms.shape[1] // 2 - (TOOTH_AXIS - (binning - 1) / 2) / binning
    return np.stack([ndimage.shift(each, (offset, 0), mode="nearest") for each in sinograms])


def few_views(measured: Path, out: Path) -> None:
    """The tooth, binned 4 times. The references are back-projections of all 181 views.

    One is of the binned data, and is blurred as any back-projection is. The other is of the whole
    data, averaged over each coarse pixel. SART is stopped at its best for each of them.
    """
    with h5py.File(measured / "ct/tooth.h5") as file:
        theta = file["exchange/theta"][:]
        frames = {name: file[f"exchange/{name}"][:] for name in ("data", "data_white", "data_dark")}
    counts = {name: each.reshape(*each.shape[:2], -1, 4).mean(3) for name, each in frames.items()}
    sinograms, pixel = centred_sinograms(counts, 4), np.array([0.5, 1, 1, 1, 0.5]) / 4
    fine = np.stack([transform.iradon(each, theta) for each in centred_sinograms(frames, 1)])
    references = {
        "whole": 4 * ndimage.convolve(fine, np.outer(pixel, pixel)[None])[:, ::4, ::4],
        "binned": np.stack([transform.iradon(each, theta) for each in sinograms]),
    }
    view = disk(sinograms.shape[1], 0.9)
    for count in (30, 40):
        kept = np.rint(np.linspace(0, 180, count, endpoint=False)).astype(int)
        few = counts | {"data": counts["data"][kept], "theta": theta[kept]}
        with h5py.File(out / "few-views.h5", "w") as file:
            for name, values in few.items():
                file[f"exchange/{name}"] = values
        post = gi.restore(out / "few-views.h5", "tomography")
        print(f"  {count} views, check {post.check.passed}")
        for index, (mean, std) in enumerate(zip(post.mean, post.std, strict=True)):
            rivals = list(sweeps_of_sart(sinograms[index][:, kept], theta[kept]))
            for name, reference in ((name, each[index]) for name, each in references.items()):
                rival = max(psnr(each, reference, view) for each in rivals)
                is_covered = np.abs(mean - reference) < Z_90 * std
                body = ndimage.binary_fill_holes(reference > filters.threshold_otsu(reference))
                cover = f"{is_covered[view].mean():.0%}, in the tooth {is_covered[body].mean():.0%}"
                scores = f"ours {psnr(mean, reference, view):.2f} dB, SART {rival:.2f}"
                print(f"    slice {index} against the {name} data: {scores}, cover {cover}")


def sweeps_of_sart(sinogram: np.ndarray, angles: np.ndarray) -> Iterator[np.ndarray]:
    for relaxation in (0.15, 0.5):
        image = None
        for _ in range(16):
            image = transform.iradon_sart(
                sinogram, angles, image, clip=(0, np.inf), relaxation=relaxation
            )
            yield image.copy()


CASES = {"whole": whole, "gains": gains, "few-views": few_views, "tuning": tuning}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--measured", type=Path, required=True, help="the folder of measured data")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES)[:3])
    parser.add_argument("--out", type=Path, default=Path("out/scanners"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", gi.ModelWarning)  # the verdicts are printed
    for name in arguments.cases:
        print(name)
        CASES[name](arguments.measured, arguments.out)


if __name__ == "__main__":
    main()
