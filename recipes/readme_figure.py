"""Make the report figure of the README and the manual.

The photograph is scikit-image's "camera", which Lav Varshney released under CC0.
"""

import argparse
import tempfile
from pathlib import Path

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

    image = data.camera()[50:306, 130:386] / 255
    problem = gi.DenoisingProblem(sigma=0.1)
    post = problem.posterior_samples(problem.simulate(image, seed=0), seed=0)

    with tempfile.TemporaryDirectory() as folder:
        full_size = Path(folder, "report.png")
        post.report(full_size, ground_truth=image, title="Denoising a photograph")
        figure = Image.open(full_size).convert("RGB")
    figure.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    with_palette(figure).save(out, optimize=True)
    print(f"PSNR {post.psnr(image):.2f} dB. {post.diagnostics.message} Wrote {out}")


if __name__ == "__main__":
    main()
