"""How often the intervals of `measure` hold the true sums, how wide they are, and their errors.

Objects of 3 to 300 pixels are planted in photographs, cells and phantoms. Their regions are either
the true ones, or found by thresholding the mean of another exposure. Each scene's scores are saved
as they come, so a stopped run goes on. It needs GLMIMAGING_BSDS500 and GLMIMAGING_MEASURED.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from planted_objects import BACKGROUNDS, PROBLEMS, PROFILES, found_by_threshold, plant
from saved_scores import Scores, saved_scores
from scipy import ndimage

import glmimaging as gi

MOST_REGIONS = 100  # of a kind in one scene; the saved rows are padded to this length
COLUMNS = ["Problem", "Regions", "Cover", "Width", "Draws' cover", "Draws' width"]
COLUMNS += ["Error of sums / rival's", "Of means"]
OF_PLANTED = ["Lowest third by contrast", "By flux", *map(str.title, PROFILES)]


def score(name: str, tuning: bool, draws: int, prior: gi.Prior | str, index: int) -> dict:
    rng = np.random.default_rng([tuning, list(PROBLEMS).index(name), index])
    number, kind = divmod(index, len(BACKGROUNDS))
    scene = plant(list(BACKGROUNDS.values())[kind](number, tuning, rng), rng)
    trial = PROBLEMS[name](scene.x, rng)
    problem, y = trial.make(prior=prior, data_range=1), trial.expose()
    post = problem.posterior_samples(y, draws, seed=index, progress=False)
    other = problem.posterior_samples(trial.expose(), 16, seed=index, progress=False)
    columns = {"contrast": scene.contrasts}
    columns["profile"] = [list(PROFILES).index(profile) for profile in scene.profiles]
    for key, labels in (("planted", scene.labels), ("found", found_by_threshold(other.mean))):
        table = post.measure(labels)
        truth = ndimage.mean(trial.truth, labels, table["label"])
        means = post.map(lambda x, a=labels, b=table["label"]: ndimage.mean(x, a, b))
        low, high = means.interval(0.9)
        found = {
            "area": table["area"],
            "covered": (table["mean_low"] <= truth) & (truth <= table["mean_high"]),
            "width": table["mean_high"] - table["mean_low"],
            "error": table["mean"] - truth,
            "rival's error": ndimage.mean(trial.rival(y), labels, table["label"]) - truth,
            "draws covered": (low <= truth) & (truth <= high),
            "draws width": high - low,
        }
        columns |= {f"{key} {column}": values for column, values in found.items()}
    return {key: padded(values) for key, values in columns.items()}


def padded(values: object) -> list[float]:
    return [*np.asarray(values, float).tolist(), *[np.nan] * MOST_REGIONS][:MOST_REGIONS]


def row(name: str, scores: Scores, kind: str) -> list[str]:
    is_real = np.isfinite(scores[f"{kind} area"])
    own = {key.removeprefix(f"{kind} "): values[is_real] for key, values in scores.items()}
    covered = own["covered"]

    def against_rival(weights: np.ndarray | float) -> str:
        ours, theirs = (np.linalg.norm(own[key] * weights) for key in ("error", "rival's error"))
        return f"{ours / theirs:.2f}"

    cells = [name, str(len(covered)), f"{covered.mean():.0%}", f"{np.median(own['width']):.3f}"]
    cells += [f"{own['draws covered'].mean():.0%}", f"{np.median(own['draws width']):.3f}"]
    cells += [against_rival(own["area"]), against_rival(1.0)]
    if kind == "planted":
        for brightness in (own["contrast"], own["contrast"] * own["area"]):
            cells.append(f"{covered[brightness <= np.quantile(brightness, 1 / 3)].mean():.0%}")
        cells += [f"{covered[own['profile'] == i].mean():.0%}" for i in range(len(PROFILES))]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--scenes", type=int, default=24, help="for each problem (default: 24)")
    add("--samples", type=int, default=64, help="of each run (default: 64)")
    add("--prior", default="gmm", help="a prior's name or file, or auto (default: gmm)")
    add("--problems", nargs="+", default=PROBLEMS, choices=PROBLEMS)
    add("--tuning", action="store_true", help="use the scenes that the constants were chosen on")
    add("--out", type=Path, default=Path("results/regions"), help="where scores are saved")
    flags = parser.parse_args()
    warnings.simplefilter("ignore")  # a poor run counts like any other

    scores = {}
    for name in flags.problems:
        folder = flags.out / f"{name}-{flags.samples}{'-tuning' * flags.tuning}"
        folder.mkdir(parents=True, exist_ok=True)
        one = partial(score, name, flags.tuning, flags.samples)
        scores[name] = saved_scores(flags.prior, one, flags.scenes, folder)
    for kind, columns in (("planted", COLUMNS + OF_PLANTED), ("found", COLUMNS)):
        print(f"\n\nRegions: {kind}\n")
        for cells in (
            columns,
            ["---"] * len(columns),
            *(row(*each, kind) for each in scores.items()),
        ):
            print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
