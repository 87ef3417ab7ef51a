"""Make the figure of the README and the manual: the report of a command with no flags.

The photograph is scikit-image's "camera", which Lav Varshney released under CC0.
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import glmimaging as gi

WIDTH = 1200  # pixels. With a palette, this keeps the file small.


def with_palette(figure: Image.Image) -> Image.Image:
    """In 256 colours, of which enough are grey for the photograph to show no bands."""
    palette = figure.quantize(192, Image.Quantize.MAXCOVERAGE, kmeans=3)
    greys = [level for level in range(3, 256, 4) for _ in "RGB"]
    palette.putpalette(palette.getpalette()[: 3 * 192] + greys)
    reduced = figure.quantize(palette=palette, dither=Image.Dither.NONE)
    # Pillow matches colours only roughly, which would leave the paper grey.
    colours, paper = reduced.getpalette(), 3 * reduced.getpixel((0, 0))
    colours[paper : paper + 3] = [255] * 3
    reduced.putpalette(colours)
    return reduced


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "docs" / "images" / "report.png"
    parser.add_argument("--out", type=Path, default=default)
    out = parser.parse_args().out

    noisy = np.random.default_rng(0).normal(30 + 0.75 * data.camera()[50:306, 130:386], 16)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Image.fromarray(noisy.clip(0, 255).round().astype(np.uint8)).save("photo.png")
        gi.restore("photo.png").write("out")
        figure = Image.open(Path("out", "report.png")).convert("RGB")
    figure.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    with_palette(figure).save(out, optimize=True)
    print(f"Wrote {out}")


if __name__ == "__main__":
    main()
