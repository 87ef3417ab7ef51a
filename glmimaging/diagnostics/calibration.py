"""How often credible intervals hold the truth."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import to_numpy
from glmimaging.diagnostics.intervals import central_intervals, warn_of_too_few_draws


def coverage(samples: Any, ground_truth: Any, level: Any = 0.9) -> Any:
    """The share of true pixels that lie inside their central credible intervals.

    If the posterior is calibrated, this is `level` on average over images.

    Parameters
    ----------
    samples : Samples or array
        A result, whose own `interval` is judged, or draws of shape ``(n_samples, *shape)``.
    ground_truth : array
        The true image. Complex images are compared by magnitude.
    level : float or sequence of float
        The intervals' probability. Several levels give a calibration curve.

    Returns
    -------
    float or ndarray
        One share for each level.

    Warns
    -----
    ConvergenceWarning
        If there are too few draws for a level, as in `Samples.interval`.

    Examples
    --------
    >>> import numpy as np
    >>> from glmimaging.diagnostics import coverage
    >>> values = np.random.default_rng(0).standard_normal((100, 200, 200))
    >>> coverage(values[1:], values[0], [0.5, 0.9]).round(1)
    array([0.5, 0.9])
    """
    asked = validation.numeric_array("level", level)
    levels = [validation.probability("level", value) for value in asked.flat]
    truth = validation.numeric_array("ground_truth", ground_truth, allow_complex=True)
    validation.require_finite("ground_truth", truth)
    if hasattr(samples, "interval"):
        is_complex = np.iscomplexobj(to_numpy(samples.mean))
        intervals: Any = (map(to_numpy, samples.interval(value)) for value in levels)
    else:
        draws = np.atleast_1d(validation.numeric_array("samples", samples, allow_complex=True))
        validation.require_finite("samples", draws)
        is_complex = np.iscomplexobj(draws)
        warn_of_too_few_draws(len(draws), max(levels))
        intervals = central_intervals(draws, levels)
    truth = np.abs(truth) if is_complex or np.iscomplexobj(truth) else truth

    shares = []
    for low, high in intervals:
        if low.shape != truth.shape:
            raise ValueError(f"ground_truth has shape {truth.shape}, not the image's {low.shape}")
        shares.append(float(np.mean((low <= truth) & (truth <= high))))
    return np.reshape(shares, asked.shape) if asked.ndim else shares[0]
