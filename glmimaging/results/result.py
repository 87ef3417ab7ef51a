"""What sampling returns."""

import copy
import numbers
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import errors, validation
from glmimaging._base.arrays import Array, to_device, to_numpy
from glmimaging.chains.memory import require_room_for_copy
from glmimaging.diagnostics import Diagnostics
from glmimaging.diagnostics.check import NO_DATA, ModelCheck
from glmimaging.plan import Plan
from glmimaging.results.arviz_export import to_arviz
from glmimaging.results.derived import derive
from glmimaging.results.draws import Draws, DrawsOnDemand
from glmimaging.results.intervals import of_draws, of_gaussian
from glmimaging.results.record import Record
from glmimaging.results.truth import checked_truth, psnr

_LAYOUT_SETTINGS = ("channel_axis", "spacing")


class Samples:
    """Draws from a posterior, a prior or any other model, with their summaries.

    Arrays are NumPy arrays, or tensors on the data's device if the data was a tensor. In a
    notebook, a result shows as the figure of its `report`. It is also a sequence of its draws.

    Attributes
    ----------
    mean, std : array
        Of each pixel. For a complex image, `std` is the root mean square distance from `mean`.
        One draw says nothing of the spread, so its `std` is NaN.
    diagnostics : Diagnostics
        R-hat, effective sample size and the verdict on convergence.
    check : ModelCheck
        Whether the model fits the data, with estimates of the PSNR and the error ratio.
    warnings : list of str
        Every warning of the run, whether or not a filter hid it.
    hyperparameters : dict of str to array
        A value for each draw of whatever was set to "auto", such as "sigma".
    plan : Plan
        Every choice that was made, and why.
    settings : dict
        The plan's main values as JSON can hold them, with the backend and version that ran it.
    """

    def __init__(
        self,
        *,
        mean: np.ndarray,
        std: np.ndarray,
        n_samples: int,
        draws: Draws | DrawsOnDemand | None,
        preview: np.ndarray,
        diagnostics: Diagnostics,
        hyperparameters: dict[str, np.ndarray],
        settings: dict[str, Any],
        observation: np.ndarray | None = None,
        naive: np.ndarray | None = None,
        device: str | None = None,
        check: ModelCheck = NO_DATA,
        warnings: Sequence[str] = (),
        residual: np.ndarray | None = None,
        plan: Plan | None = None,
        is_gaussian: bool = False,
    ) -> None:
        if n_samples == 1 and not is_gaussian:
            std = std * np.nan
        self.mean, self.std = to_device(mean, device), to_device(std, device)
        self.diagnostics, self.settings = diagnostics, settings
        self.hyperparameters = {k: to_device(v, device) for k, v in hyperparameters.items()}
        self._n_samples, self._device = n_samples, device
        self._record = Record(draws, preview, observation, naive, residual, is_gaussian=is_gaussian)
        self.check, self.warnings = check, list(warnings)
        self.plan = plan or Plan()

    @cached_property
    def samples(self) -> Array:
        """All draws, of shape ``(n_samples, *shape)``, chain after chain."""
        draws = self._kept_draws()
        require_room_for_copy(draws.nbytes, len(self) * to_numpy(self.mean).nbytes)
        return to_device(draws.values(), self._device)

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """The central credible interval of each pixel, as ``(low, high)``.

        It comes from the draws' quantiles. With ``keep_samples=False``, and under the network, it
        is that of a Gaussian with the pixel's mean and std, cut off at any bounds. A complex
        image's is of its magnitude.

        Warns
        -----
        ConvergenceWarning
            If quantiles of `level` lie beyond the extreme draws. A level needs
            ``(1 + level) / (1 - level)`` draws: 19 for 0.9, and 199 for 0.99.
        """
        level = validation.probability("level", level)
        if (draws := self._record.tallied) is None:
            low, high = of_gaussian(to_numpy(self.mean), to_numpy(self.std), level, self.plan)
        else:
            low, high = of_draws(draws, level, to_numpy(self.std))
        return to_device(low, self._device), to_device(high, self._device)

    def measure(
        self, labels: Any, *, level: float = 0.9, background: str | None = None
    ) -> dict[str, np.ndarray]:
        """The sum and the mean of each region, with error bars.

        A prior pulls faint objects towards their surroundings, so sums over `mean` or the draws are
        biased. These come from the data wherever it can speak, and what it cannot see widens their
        intervals. It needs no draws. Of a complex image it measures the magnitude.

        Parameters
        ----------
        labels : array, tensor or path
            An image of integers, where 0 is no region, or a stack of weight maps along a first
            axis. It has no axis of channels, and need have none of frames.
        level : float
            The probability with which an interval holds the true value.
        background : {None, "ring"}
            With "ring", the mean of a ring around each region is taken off.

        Returns
        -------
        dict of str to array
            Columns, with a row for each region, channel and frame: "label", any "channel" and
            "frame", "area", "sum", "sum_std", "sum_low", "sum_high", the same four for "mean", and
            "determined", which is the share of the region that the data sees. Sizes, times and
            units follow if the file gave them. ``pandas.DataFrame`` takes it.

        Examples
        --------
        >>> import numpy as np
        >>> import glmimaging as gi
        >>> labels = np.zeros((32, 32), int)
        >>> labels[6:10, 6:10], labels[20:23, 18:21] = 1, 2
        >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
        >>> post = problem.posterior_samples(problem.simulate(0.3 + 0.1 * labels, seed=0), seed=0)
        >>> table = post.measure(labels)
        >>> table["area"], table["sum_std"].round(2)
        (array([16.,  9.]), array([0.4, 0.3]))
        """
        from glmimaging.measure import measured, requested

        request = requested(labels, tuple(self.mean.shape), self.plan, level, background)
        return measured(self, request).table

    def map(self, function: Callable[[Array], Any]) -> "Samples":
        """The posterior of any function of the image.

        For sums and means of regions, use `measure`. A function of each pixel, as in the example,
        is as well calibrated as the pixels are. But texture, contrast and areas above a threshold
        follow the prior, and their intervals often miss the truth.

        Parameters
        ----------
        function : callable
            Takes one draw and returns a number, a boolean or an array of a fixed shape. The mean
            of a boolean is the probability that it is true.

        Returns
        -------
        Samples
            The function's value for each draw, with its own mean, interval and diagnostics.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree about the function, though the run passed its checks.

        Examples
        --------
        >>> import numpy as np
        >>> import glmimaging as gi
        >>> x = np.tile(np.repeat([0.45, 0.55], 8), (16, 1))
        >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
        >>> post = problem.posterior_samples(problem.simulate(x, seed=0), seed=0)
        >>> density = post.map(lambda image: -np.log10(np.maximum(image, 0.01)))
        >>> low, high = density.interval(0.9)
        >>> bool(low[8, 4] < -np.log10(0.45) < high[8, 4])
        True
        """
        counts = self._kept_draws().counts
        with errors.recorded_warnings() as given:
            derived = derive(function, self, counts, self.diagnostics, self._device)
        dropped = () if derived.mean.shape == tuple(self.mean.shape) else _LAYOUT_SETTINGS
        return Samples(
            mean=derived.mean,
            std=derived.std,
            n_samples=len(self),
            draws=derived.draws,
            preview=derived.draws.values(slice(1)),
            diagnostics=derived.diagnostics,
            hyperparameters={k: to_numpy(v) for k, v in self.hyperparameters.items()},
            settings={k: v for k, v in self.settings.items() if k not in dropped},
            device=self._device,
            plan=self.plan,
            # The verdict carries over, but the estimates are of the image's error.
            check=ModelCheck(self.check.passed, self.check.message, self.check.misfit),
            warnings=self.warnings + errors.texts_of(given),
        )

    def psnr(self, ground_truth: Any) -> float:
        """The peak signal-to-noise ratio of the mean in dB, with `data_range` as the peak."""
        truth = checked_truth(ground_truth, self.mean, self.settings)
        return psnr(to_numpy(self.mean), truth, data_range_of(self))

    def report(
        self, path: str | os.PathLike[str], ground_truth: Any = None, *, title: str | None = None
    ) -> None:
        """Write a report: the estimate, its uncertainty, some draws and the verdict.

        Parameters
        ----------
        path : path
            Its suffix chooses the format: .html (a self-contained page), .pdf or .png (a figure),
            or .json (the numbers). An existing file is replaced.
        ground_truth : array, optional
            The true image, in the result's units. It adds the error, PSNR, SSIM and coverage.
        title : str, optional
            A heading, such as the name of the input file.
        """
        from glmimaging.report import write_reports

        write_reports(self, [path], ground_truth, title)

    def write(
        self,
        out: str | os.PathLike[str],
        *,
        report: str | Sequence[str] | None = None,
        dtype: str | None = None,
        measure: Any = None,
        ring: bool = False,
        force: bool = False,
    ) -> list[Path]:
        """Write the command's files: the maps, with the input's axes and geometry, and the reports.

        Parameters
        ----------
        out : path
            A folder, which is made if need be.
        report : str or list of str, optional
            Any of "html", "png", "pdf" and "json". By default what `restore` was told, or the first
            two. The last is always written.
        dtype : {"float32", "float64", "input"}, optional
            Of the maps. By default float32, unless that is too coarse for the error bars. "input"
            rounds the mean to the type of the input.
        measure : array or path, optional
            Labels, as for `measure`. Their table is ``regions.csv``, and the reports show them.
        ring : bool
            Whether to take the level around each of those regions off its values.
        force : bool
            Whether to overwrite earlier results. A file that `restore` read is never overwritten.

        Returns
        -------
        list of Path
            The files.
        """
        from glmimaging.workflow.writing import write_results

        return write_results(
            self, out, report=report, dtype=dtype, measure=measure, ring=ring, force=force
        )

    def plot(
        self,
        panel: str = "mean",
        ax: Any = None,
        *,
        ground_truth: Any = None,
        colorbar: bool = True,
    ) -> Any:
        """Draw one picture of the report, for a figure of your own.

        Parameters
        ----------
        panel : {"mean", "std", "observation", "residual", "sample", "profile"}
            Or "naive", "kernel" or "phase" where the report has them, or "error" or "truth".
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        ground_truth : array, optional
            For the last two panels, and for the profile.
        colorbar : bool
            Whether to put one beside a picture that is not in colour.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmimaging.report.plot import plot_panel

        return plot_panel(self, panel, ax, ground_truth, colorbar)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one .npz file, which `glmimaging.load` reads."""
        from glmimaging.io.results import write_result

        write_result(self, path)

    @property
    def prior(self) -> Any:
        """The prior that made the draws, such as the one that ``prior="auto"`` chose."""
        if "prior" not in self.plan:
            raise AttributeError("these draws come from a model of terms, which has no prior")
        return copy.copy(self.plan.prior)

    @property
    def kernel(self) -> np.ndarray:
        """The blur that was undone, such as the one that ``kernel="auto"`` found."""
        if self.plan.value("kernel") is None:
            raise AttributeError("these draws come from a problem that has no single kernel")
        return np.array(self.plan.kernel)

    def to_arviz(self) -> Any:
        """The draws as the variable "x" of an ArviZ posterior, with any hyperparameters."""
        return to_arviz(self._kept_draws(), self.hyperparameters)

    def _repr_png_(self) -> bytes:
        from glmimaging.report import notebook_figure

        return notebook_figure(self)

    def __len__(self) -> int:
        return self._n_samples

    def __getitem__(self, index: Any) -> Array:
        """As of `samples`, but one draw or a slice is taken without copying them all."""
        if isinstance(index, numbers.Integral):
            draw = self._kept_draws().values(np.array([range(len(self))[int(index)]]))
            return to_device(draw[0], self._device)
        if isinstance(index, slice) and range(len(self))[index]:
            return to_device(self._kept_draws().values(np.arange(len(self))[index]), self._device)
        return self.samples[index]

    def __iter__(self) -> Iterator[Array]:
        return (to_device(x, self._device) for batch in self._kept_draws().batches() for x in batch)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """Otherwise `numpy.mean` and `numpy.std` would take the attributes for methods."""
        return function(*map(_as_draws, args), **{k: _as_draws(v) for k, v in kwargs.items()})

    def __copy__(self) -> "Samples":
        """It keeps the problem, which a pickle leaves out."""
        vars(twin := object.__new__(type(self))).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_record": self._record._replace(problem=None)}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_numpy(self.samples), dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        verdict = "converged" if self.diagnostics.converged else "not converged"
        verdict += ", the model does not fit" * (self.check.passed is False)
        return f"<Samples: {len(self)} draws of shape {tuple(self.mean.shape)}, {verdict}>"

    def _kept_draws(self) -> Draws | DrawsOnDemand:
        if self._record.draws is None:
            raise ValueError("the draws were not stored, since keep_samples was False")
        return self._record.draws


def record_of(result: Samples) -> Record:
    return result._record  # noqa: SLF001


def add_to_record(result: Samples, **fields: Any) -> None:
    result._record = record_of(result)._replace(**fields)  # noqa: SLF001


def maps_of(result: Samples) -> tuple[Any, Any]:
    """The mean and the std, which give NumPy's arrays when they are indexed."""
    return record_of(result).maps or (to_numpy(result.mean), to_numpy(result.std))


def _as_draws(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_draws, value))
    return to_numpy(value.samples) if isinstance(value, Samples) else value


def data_range_of(result: Samples) -> float:
    return result.settings.get("data_range", 1.0)
