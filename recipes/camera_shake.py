"""What `deblur` with no flags but the kernel achieves on real camera shake.

    python recipes/camera_shake.py DIR

The folder holds photographs, kernels and truths from Levin, Weiss, Durand and Freeman (CVPR 2009).
"""

import argparse
from pathlib import Path

import numpy as np
import tifffile

import glmimaging as gi

INSIDE = np.s_[14:-14, 14:-14]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    rows = []
    for file in sorted(parser.parse_args().folder.glob("im?_k?.tif")):
        post = gi.restore(file, "deblur", kernel=file.with_stem(f"{file.stem}-kernel"))
        error = (post.mean - tifffile.imread(file.with_stem(f"{file.stem}-truth")))[INSIDE]
        cover = np.mean(np.abs(error) < 1.645 * post.std[INSIDE])
        rows.append([10 * np.log10(255**2 / np.mean(error**2)), cover])
        print(f"{file.stem}: {rows[-1][0]:.2f} dB, cover {cover:.0%}", flush=True)
    print("Mean: {:.2f} dB, cover {:.0%}".format(*np.mean(rows, axis=0)))
