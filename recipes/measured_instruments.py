"""The commands on measured fan-beam and microscope data.

    python recipes/measured_instruments.py --measured DIR [--cases fan bead] [--out DIR]

Each command gets a file and no flag that describes it. The rival's iterations are counted with the
reference in view. The folder holds:

- ct/htc2022_ta.mat and ct/htc2022_ta_segmented.png, from the Helsinki Tomography Challenge 2022;
- stacks/bead-data.tif and stacks/bead-kernel.tif, from github.com/hammerlab/flowdec.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

import glmimaging as gi
from glmimaging.io.scans import read_scan


def run(out: Path, command: str, source: Path, **stated: object) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the std. It prints the verdict and the time."""
    wall, cpu = time.perf_counter(), time.process_time()
    post = gi.restore(source, command, out=out, force=True, **stated)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"  check passed: {post.check.passed}, converged: {post.diagnostics.converged}")
    print(f"  {wall:.1f} s, and {cpu:.1f} s of processor time")
    return post.mean, post.std


def fan(measured: Path, out: Path) -> None:
    """A fan over 60 degrees. Otsu's threshold is scored against the organisers' segmentation."""
    source, side = measured / "ct/htc2022_ta.mat", 128
    mean, std = run(out / "fan", "tomography", source, size=side)
    # The segmentation has four times the pixels, with the axis between the middle ones.
    fine = np.asarray(Image.open(measured / "ct/htc2022_ta_segmented.png"), float)
    truth = np.roll(fine, 2, (0, 1)).reshape(side, 4, side, 4).mean(axis=(1, 3)) > 0.5

    def matthews(image: np.ndarray) -> float:
        return float(np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1])

    scan = read_scan(source)
    along, across = edge_spreads(std, truth, scan.angles)
    print(f"  ours {matthews(mean):.3f} (Matthews correlation)")
    print(f"  std near edges that some ray touches {along:.2g}, and near the others {across:.2g}")

    y = scan.values.T.reshape(-1, 4, len(scan.angles)).mean(axis=1)
    detector = {"detectors": len(y), "rotation_axis": (len(y) - 1) / 2}
    operator = gi.operators.FanBeam(scan.angles, truth.shape, scan.source_distance / 4, **detector)
    rows, columns = operator(np.ones(truth.shape)), operator.H(np.ones(y.shape))
    image, scores = np.zeros(truth.shape), {}
    for step in range(1, 301):
        update = operator.H((y - operator(image)) / np.maximum(rows, 1))
        image = np.maximum(image + update / np.maximum(columns, 1), 0)
        scores[step] = matthews(image)
    best = max(scores, key=scores.__getitem__)
    print(f"  SIRT with positivity {scores[best]:.3f}, after {best} iterations")


def edge_spreads(std: np.ndarray, truth: np.ndarray, angles: np.ndarray) -> tuple[float, float]:
    """The mean std around the true edges to which some ray is tangent, and around the others.

    An unseen edge may lie anywhere in a band, so each pixel within four of an edge counts for it.
    """
    down, right = np.gradient(ndimage.gaussian_filter(1.0 * truth, 1.5))
    is_edge = np.hypot(down, right) > 0.15
    is_seen = (np.rad2deg(np.arctan2(-down, right)) - angles.min()) % 180 <= np.ptp(angles)
    distance, nearest = ndimage.distance_transform_edt(~is_edge, return_indices=True)
    is_near, is_seen = distance <= 4, is_seen[*nearest]
    return float(std[is_near & is_seen].mean()), float(std[is_near & ~is_seen].mean())


def bead(measured: Path, out: Path) -> None:
    data, kernel = (measured / f"stacks/bead-{name}.tif" for name in ("data", "kernel"))
    run(out / "bead", "deblur", data, kernel=kernel)


CASES = {"fan": fan, "bead": bead}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--measured", type=Path, required=True, help="the folder of measured data")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--out", type=Path, default=Path("out/measured"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases:
        print(name)
        CASES[name](arguments.measured, arguments.out)


if __name__ == "__main__":
    main()
