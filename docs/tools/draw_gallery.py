"""Runs the scripts of docs/gallery.md, and draws the picture that follows each.

    python docs/tools/draw_gallery.py [NAME ...]

A script leaves its result in `post`, or several by their titles in `posts`.
"""

import re
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from PIL import Image

import glmimaging as gi
from glmimaging.results.result import record_of

PAGE = Path(__file__).parents[1] / "gallery.md"
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^]]*\]\((\S*)\))?", re.M | re.S)
PANEL = 2.3  # inches


def flat(image: np.ndarray) -> np.ndarray:
    """The middle slice of a volume."""
    return image[len(image) // 2] if image.ndim == 3 and image.shape[-1] != 3 else image


def draw_data(panel: plt.Axes, post: gi.Samples) -> None:
    data = flat(record_of(post).observation)
    is_spectrum = post.settings["problem"] in ("MRIProblem", "DCTInpaintingProblem")
    shown = np.log(np.abs(data) + 1e-3) if is_spectrum else data
    shown = shown.clip(0, 1) if shown.ndim == 3 else shown
    colours = plt.get_cmap("gray").with_extremes(bad="steelblue")
    panel.imshow(shown, cmap=colours, extent=(0, 1, 0, 1), interpolation="nearest")
    panel.set_title("Data (logarithm)" if is_spectrum else "Data")


def draw_result(panels: np.ndarray, post: gi.Samples, scales: tuple[float, float]) -> None:
    mean, std = flat(post.mean), flat(post.std)
    panels[0].imshow(mean.clip(0, scales[0]) / scales[0], cmap="gray", vmin=0, vmax=1)
    std = std.mean(axis=-1) if std.ndim == 3 else std
    picture = panels[1].imshow(std, cmap="magma", vmin=0, vmax=scales[1])
    bar = plt.colorbar(picture, cax=panels[1].inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.tick_params(labelsize=7)


def draw(posts: dict[str, gi.Samples], path: Path) -> None:
    """A row for each result, all on the same scales."""
    size = (3.25 * PANEL, len(posts) * (PANEL + 0.25))
    figure, rows = plt.subplots(len(posts), 3, figsize=size, squeeze=False, layout="constrained")
    brightest = max(np.quantile(post.mean, 0.999) for post in posts.values())
    widest = max(np.quantile(post.std, 0.999) for post in posts.values())
    for row, (title, post) in zip(rows, posts.items(), strict=True):
        draw_data(row[0], post)
        draw_result(row[1:], post, (brightest, widest))
        row[1].set_title(title or "Mean")
        row[2].set_title("Standard deviation")
        print(f"{path.stem} {title}: {post.diagnostics.message} {post.check.message}")
    for panel in rows.flat:
        panel.set(xticks=[], yticks=[])
        panel.title.set_fontsize(10)
    figure.canvas.draw()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    picture.save(path, quality=85)
    plt.close(figure)


def main(wanted: list[str]) -> None:
    (setup, _), *examples = EXAMPLE.findall(PAGE.read_text("utf-8"))
    for script, link in examples:
        if not wanted or Path(link).stem in wanted:
            names: dict = {}
            exec(setup + script, names)
            draw(names.get("posts") or {"": names["post"]}, PAGE.parent / link)


if __name__ == "__main__":
    main(sys.argv[1:])
