"""What the recipes in this folder share: two flags, and a report."""

import argparse
from pathlib import Path

import numpy as np
from skimage import transform, util

import glmimaging as gi


def parse_flags(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=int, default=128, help="side of the image (default: 128)")
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the report")
    return parser.parse_args()


def square(picture: np.ndarray, size: int) -> np.ndarray:
    """The picture's central square at the given size, with intensities in 0..1."""
    side = min(picture.shape[:2])
    top, left = (np.array(picture.shape[:2]) - side) // 2
    centre = util.img_as_float(picture[top : top + side, left : left + side])
    return transform.resize(centre, (size, size))


def report(post: gi.Samples, truth: np.ndarray, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    post.report(path, ground_truth=truth)
    print(f"PSNR {post.psnr(truth):.2f} dB. {post.diagnostics.message} Wrote {path}")
