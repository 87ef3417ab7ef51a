"""The `mri` command on a measured brain, on and off the grid, against SigPy's L1-wavelet.

    python recipes/measured_mri.py --measured DIR [--cases lines radial resampled spiral]

DIR/mri/full.cfl is from github.com/mikgroup/espirit-matlab-examples. The reference is the root sum
of squares of all of its k-space. The command gets BART's files and no flag that describes them.
SigPy, which must be installed, gets its best settings with the reference in view. Off the grid it
also gets density weights, and coil maps from the centre of the fully sampled k-space.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

import glmimaging as gi
from glmimaging.instruments.kspace import to_images
from glmimaging.operators.nonuniform import sample_areas

Z_90 = 1.645
ACCELERATION, ACCELERATION_OF_LINES = 4, 3.5
ARMS = 12


def radial(shape: tuple[int, ...]) -> np.ndarray:
    """A quarter of the spokes that Nyquist asks for, each sampled twice as finely as the grid."""
    spokes, samples = round(np.pi / 2 * max(shape) / ACCELERATION), 2 * max(shape)
    turns = np.exp(1j * np.pi * np.arange(spokes)[:, None] / spokes)
    places = turns * (np.arange(samples) / samples - 0.5)
    return np.stack([places.real, places.imag], -1) * shape


def spiral(shape: tuple[int, ...]) -> np.ndarray:
    """Its turns lie one cycle apart near the centre, and ever further until they are four."""
    radii = np.linspace(0, max(shape) / 2, 10_000)
    gaps = np.interp(radii, [10, radii[-1]], [1, ACCELERATION])
    path = radii * np.exp(2j * np.pi * np.cumsum(radii[1] / gaps) / ARMS)
    lengths = np.r_[0, np.cumsum(np.abs(np.diff(path)))]
    arm = np.interp(np.arange(0, lengths[-1], 0.5), lengths, path) / max(shape)
    places = arm * np.exp(2j * np.pi * np.arange(ARMS)[:, None] / ARMS)
    # The size is found from the farthest frequency along each axis.
    places = sum(
        unit * part / (2 * abs(part).max()) for unit, part in ((1, places.real), (1j, places.imag))
    )
    return np.stack([places.real, places.imag], -1) * shape


def scanned(full: np.ndarray, trajectory: np.ndarray, *, adds_noise: bool) -> np.ndarray:
    """The coils' images bring their noise along. More, of the same covariance, is white."""
    images = to_images(full)
    transform = gi.operators.NonuniformFourier(trajectory, images.shape, complex_image=True)
    real, imaginary = transform(np.stack([images.real, images.imag]))
    colouring = np.linalg.cholesky(gi.instruments.estimate_coil_noise(full))
    white = np.random.default_rng(0).standard_normal((*real.shape, 2)) @ [1, 1j]
    return real + 1j * imaginary + adds_noise * np.tensordot(colouring, white, 1)


def write_cfl(path: Path, values: np.ndarray) -> Path:
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
    path.write_bytes(values.astype("<c8").tobytes("F"))
    return path


class Brain:
    def __init__(self, measured: Path, out: Path) -> None:
        self.full, self.out = gi.read(measured / "mri/full.cfl").data, out
        self.reference = np.linalg.norm(to_images(self.full), axis=0)
        is_bright = ndimage.gaussian_filter(self.reference, 1) > 0.1 * self.reference.max()
        self.head = ndimage.binary_fill_holes(is_bright)

    def psnr(self, image: np.ndarray) -> float:
        error = np.mean((np.abs(image) - self.reference)[self.head] ** 2)
        return float(10 * np.log10(self.reference[self.head].max() ** 2 / error))

    def measurement(self, case: str) -> tuple[np.ndarray, np.ndarray | None]:
        shape = self.reference.shape
        if case == "lines":
            return self.full * gi.cartesian_mask(shape, ACCELERATION_OF_LINES, seed=0), None
        trajectory = spiral(shape) if case == "spiral" else radial(shape)
        return scanned(self.full, trajectory, adds_noise=case != "resampled"), trajectory

    def ours(self, case: str, kspace: np.ndarray, trajectory: np.ndarray | None) -> None:
        options = {}
        if trajectory is None:
            source = write_cfl(self.out / f"{case}.cfl", np.moveaxis(kspace, 0, -1)[:, :, None])
        else:
            source = write_cfl(self.out / f"{case}.cfl", kspace.T[None])
            places = np.concatenate([trajectory.T, 0 * trajectory.T[:1]])
            options["trajectory"] = write_cfl(self.out / f"{case}-trajectory.cfl", places)
        started = time.process_time()
        post = gi.restore(source, "mri", out=self.out / case, force=True, **options)
        # The std of a complex pixel covers both of its parts, and the magnitude varies along one.
        is_covered = np.abs(np.abs(post.mean) - self.reference) < Z_90 * post.std / np.sqrt(2)
        print(f"  ours {self.psnr(post.mean):.2f} dB, cover {is_covered[self.head].mean():.1%}")
        print(f"  check passed: {post.check.passed}, converged: {post.diagnostics.converged}")
        print(f"  {time.process_time() - started:.1f} s of processor time")

    def rival(self, kspace: np.ndarray, trajectory: np.ndarray | None) -> None:
        from sigpy.mri import app

        calibration, widths, options = kspace, (16, 20), {}
        if trajectory is not None:
            areas = sample_areas(gi.operators.NonuniformFourier(trajectory, self.reference.shape))
            calibration, widths = self.full, (24,)
            options = {"coord": trajectory, "weights": areas.astype("f4"), "max_iter": 60}
        scores = {}
        for width in widths:
            maps = app.EspiritCalib(calibration, width, crop=0.8, show_pbar=False).run()
            for share in (0.001, 0.002, 0.004, 0.008):
                weight = share * float(self.reference.max())
                solver = app.L1WaveletRecon(
                    kspace.astype("c8"), maps, weight, show_pbar=False, **options
                )
                scores[width, share] = round(self.psnr(solver.run()), 2)
        print(f"  SigPy's L1-wavelet {max(scores.values())} dB; by (calibration, weight): {scores}")


def main() -> None:
    cases = ["lines", "radial", "resampled", "spiral"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--measured", type=Path, required=True, help="the folder of measured data")
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--only", choices=["ours", "rival"])
    parser.add_argument("--out", type=Path, default=Path("out/measured"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    brain = Brain(arguments.measured, arguments.out)
    for case in arguments.cases:
        print(case, flush=True)
        kspace, trajectory = brain.measurement(case)
        if arguments.only != "rival":
            brain.ours(case, kspace, trajectory)
        if arguments.only != "ours":
            brain.rival(kspace, trajectory)


if __name__ == "__main__":
    main()
