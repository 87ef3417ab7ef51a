"""Runs the scripts of docs/gallery.md, and draws the picture that follows each.

    python docs/tools/draw_gallery.py [NAME ...]

A script leaves its result in `post`, or several by their titles in `posts`. It may also leave a
`figure` of its own, the `frames` of a movie, or a `table` with its `labels` and its `truth`.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from types import EllipsisType

import numpy as np
from matplotlib import pyplot as plt
from PIL import Image
from scipy import ndimage

import glmimaging as gi
from glmimaging.results.result import record_of

PAGE = Path(__file__).resolve().parents[1] / "gallery.md"
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^]]*\]\((\S*)\))?", re.M | re.S)
PANEL = 2.6  # inches
Frame = int | EllipsisType  # of a movie, or the whole of a picture
FRAME_MILLISECONDS = 300
GREY = plt.get_cmap("gray").with_extremes(bad="steelblue")


def panels_for(rows: int) -> tuple[plt.Figure, np.ndarray]:
    size = (3.25 * PANEL, rows * (PANEL + 0.25))
    figure, panels = plt.subplots(rows, 3, figsize=size, squeeze=False, layout="constrained")
    for panel in panels.flat:
        panel.set(xticks=[], yticks=[])
    return figure, panels


def draw_row(
    row: np.ndarray, post: gi.Samples, title: str, widest: float, frame: Frame = ...
) -> None:
    data, grey = record_of(post).observation[frame], np.quantile(post.mean, [0.001, 0.999])
    is_spectrum = np.iscomplexobj(data)
    if is_spectrum:
        data = np.log(np.abs(data) + 1e-3)
    is_image = post.settings["problem"] not in ("MRIProblem", "TomographyProblem")
    mean, std = post.mean[frame], post.std[frame]
    if mean.ndim == 3:  # in colour
        data, mean, std = data.clip(0, 1), mean.clip(0, 1), std.mean(axis=-1)
    shown = row[0].imshow(data, GREY, extent=(0, 1, 0, 1), interpolation="nearest")
    if is_image:
        shown.set_clim(grey)
    row[1].imshow(mean, GREY, clim=grey)
    shown = row[2].imshow(std, "magma", clim=(0, widest))
    plt.colorbar(shown, cax=row[2].inset_axes((1.03, 0, 0.04, 1))).ax.tick_params(labelsize=7)
    titles = "Data" + " (logarithm)" * is_spectrum, title, "Standard deviation"
    for panel, text in zip(row, titles, strict=True):
        panel.set_title(text, fontsize=10)
    if "kernel" in post.plan and post.plan["kernel"].source == "found":
        corner = row[0].inset_axes((0.72, 0.72, 0.26, 0.26), xticks=[], yticks=[])
        corner.imshow(post.kernel, "inferno")


def of_results(posts: dict[str, gi.Samples], frame: Frame = ...) -> plt.Figure:
    """A row for each. Those of one problem share the scale of their std."""
    figure, rows = panels_for(len(posts))
    for row, (title, post) in zip(rows, posts.items(), strict=True):
        alike = (p for p in posts.values() if p.settings["problem"] == post.settings["problem"])
        draw_row(row, post, title, max(np.quantile(p.std, 0.999) for p in alike), frame)
    return figure


def of_regions(post: gi.Samples, table: dict, labels: np.ndarray, truth: np.ndarray) -> plt.Figure:
    figure, ((data, mean, numbers),) = panels_for(1)
    data.imshow(record_of(post).observation, GREY)
    mean.imshow(post.mean, GREY)
    mean.contour(labels > 0, [0.5], colors="deepskyblue", linewidths=0.7)
    data.set_title("Data", fontsize=10)
    mean.set_title("Mean, and the regions", fontsize=10)
    cells = []
    for row, label in enumerate(table["label"]):
        y, x = ndimage.center_of_mass(labels == label)
        mean.text(x, y, label, color="crimson", fontsize=8, ha="center", va="center")
        interval = f"{table['mean_low'][row]:.0f} to {table['mean_high'][row]:.0f}"
        true_mean = truth[labels == label].mean()
        cells.append([label, f"{table['mean'][row]:.1f}", interval, f"{true_mean:.1f}"])
    numbers.axis("off")
    header = ["label", "mean", "90% interval", "truth"]
    style = {"colWidths": [2, 2, 4, 2], "cellLoc": "center", "edges": "open"}
    drawn = numbers.table(cells, colLabels=header, bbox=(0, 0, 1, 1), **style)
    drawn.auto_set_font_size(False)
    drawn.set_fontsize(9)
    return figure


def figures_of(names: dict) -> list[plt.Figure]:
    posts = names.get("posts") or {"Mean": names["post"]}
    for title, post in posts.items():
        print(f"  {title}: {post.diagnostics.message} {post.check.message}")
    if "figure" in names:
        return [names["figure"]]
    if "table" in names:
        return [of_regions(*(names[name] for name in ("post", "table", "labels", "truth")))]
    if "frames" in names:
        return [of_results(posts, frame) for frame in range(len(names["frames"]))]
    return [of_results(posts)]


def picture_of(figure: plt.Figure) -> Image.Image:
    figure.canvas.draw()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    plt.close(figure)
    return picture


def main(wanted: list[str]) -> None:
    (setup, _), *examples = EXAMPLE.findall(PAGE.read_text("utf-8"))
    for script, link in examples:
        if not wanted or Path(link).stem in wanted:
            print(link)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                exec(setup + script, names := {})
            first, *others = map(picture_of, figures_of(names))
            animation = {"append_images": others, "duration": FRAME_MILLISECONDS}
            first.save(PAGE.parent / link, quality=85, save_all=True, **animation)


if __name__ == "__main__":
    main(sys.argv[1:])
