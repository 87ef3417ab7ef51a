"""The prior that puts a mixture of Gaussians on every patch."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.factors.multivariate import from_precisions
from glmimaging.model import Term
from glmimaging.operators.patches import MAX_DILATION, MAX_SIZE, Patches
from glmimaging.priors.base import Prior
from glmimaging.system.patch_forms import joined_blocks, with_mirror_images

COLOUR_PLANES = 3
RIDGE = 1e-7  # of a precision's trace; it makes a root of any rank a proper Gaussian
DIGITS = 4
DETAIL_WIDTH, REGION_WIDTH = 1.5, 3.0  # in pixels
NOISE_MARGIN = 1.2  # noise alone seldom gives a region so many times its own power


class PatchMixture(NamedTuple):
    """One expert. Each of its components stands for itself and its three mirror images."""

    size: int
    dilation: int
    log_heights: np.ndarray  # (components,)
    # Of shape (components, planes, coefficients, rank). A component's precision on a plane's cosine
    # coefficients is root @ root.T, plus a ridge.
    roots: np.ndarray

    @property
    def precisions(self) -> np.ndarray:
        ridges = RIDGE * np.sum(self.roots**2, axis=(2, 3), keepdims=True)
        return joined_blocks(self.roots @ self.roots.mT + ridges * np.eye(self.roots.shape[2]))

    def term(self, shape: Shape, boundary: str = "reflect") -> Term:
        joins = self.roots.shape[1] > 1
        operator = Patches(
            shape, self.size, dilation=self.dilation, boundary=boundary, joins_planes=joins
        )
        precisions = with_mirror_images(self.precisions, self.size)
        heights = np.resize(self.log_heights, len(precisions))
        factor = from_precisions(heights, precisions)
        return Term(operator, factor, grouped=True)

    def rounded(self) -> "PatchMixture":
        """With no more digits than learning can tell, which keeps its record short."""
        short = np.vectorize(lambda value: float(f"{value:.{DIGITS}g}"))
        return self._replace(log_heights=short(self.log_heights), roots=short(self.roots))

    def record(self) -> dict[str, Any]:
        return {
            "size": self.size,
            "dilation": self.dilation,
            "log_heights": self.log_heights.tolist(),
            "roots": self.roots.tolist(),
        }


class PatchMixturePrior(Prior):
    """A mixture of Gaussians on every small patch less its mean.

    Each patch has its own component, which says how its pixels vary together: flat, along an edge,
    in stripes. It is the richest of the priors, and costs the most. In colour, one
    component covers all channels, so edges in brightness guide the colours. It is for images with
    two axes [1]_.

    The shipped one has 128 components on 5×5 patches. It counts white grain of 0.013 of the range
    as part of every image, which keeps chains moving in flat regions, so it cannot remove less
    noise than that. It was trained to restore, and its own draws are much flatter than photographs,
    so do not rely on it inside a wide hole.

    Parameters
    ----------
    grey, colour : list of dict, optional
        The experts for one channel and for colour, as `fit` makes them and `parameters` gives
        them. With neither, both are those learned from photographs. With only `grey`, it also
        serves each opponent channel of a colour image.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        With "free", a patch that overhangs the border sees the image's reflection, so opposite
        sides are not linked. With "circular", it wraps around.

    Notes
    -----
    An expert has a "size", a "dilation", and for each component a number in "log_heights" and, in
    "roots", a matrix L for each channel, with a row for each coefficient. The component's density
    is ``exp(log_height - |L^T c|**2 / 2 - 1e-7 |L|**2 |c|**2 / 2)``, where c is the patch's
    orthonormal DCT in reading order, less its first entry. Its three mirror images are implied.

    References
    ----------
    .. [1] Zoran, Weiss, "From Learning Models of Natural Image Patches to Whole Image
       Restoration", ICCV 2011, maximise such a product. Here it is trained and sampled as a whole.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
    >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.PatchMixturePrior())
    >>> problem.posterior_samples(problem.simulate(x, seed=0), seed=0).psnr(x) > 30
    True
    """

    def __init__(
        self,
        grey: Any = None,
        colour: Any = None,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
    ) -> None:
        super().__init__(strength, boundary)
        self.is_shipped = grey is None and colour is None
        if self.is_shipped:
            self.grey, self.colour = _shipped()
        else:
            self.grey = _experts("grey", grey, 1)
            self.colour = _experts("colour", colour, COLOUR_PLANES)

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        if not self.grey:
            raise ValueError(
                "this PatchMixturePrior was fitted to colour images, so it needs three channels "
                f"and {voice.option('channel_axis')}; for other images, fit it to grey ones"
            )
        return self._terms(self.grey, shape, plane_axes)

    def _colour_terms(self, shape: Shape, plane_axes: int) -> list[Term] | None:
        return self._terms(self.colour, shape, plane_axes) if self.colour else None

    def _first_image(self, planes: np.ndarray, noise: float) -> np.ndarray:
        return softened(planes, noise)

    def _terms(self, experts: Sequence[PatchMixture], shape: Shape, plane_axes: int) -> list[Term]:
        if len(shape) - plane_axes != 2:
            raise ValueError(
                f"PatchMixturePrior is for images with two axes, got the shape "
                f"{shape[plane_axes:]}; GMMGradientPrior takes signals and volumes"
            )
        boundary = "reflect" if self.boundary == "free" else self.boundary
        return [expert.term(shape, boundary) for expert in experts]

    def fit(
        self,
        images: Any,
        *,
        data_range: float | None = None,
        channel_axis: int | None = None,
        sigma: Any = None,
        min_std: float | None = None,
        steps: int = 1000,
        seed: int | None = None,
        progress: bool | None = None,
        noise_std: float | str | None = None,
    ) -> "PatchMixturePrior":
        """Learn a prior from clean or from noisy images, starting from this one.

        It raises the likelihood of crops given noisier copies of them. A few dozen steps adapt the
        prior to one image, and the default learns all its components anew.

        Parameters
        ----------
        images, data_range, steps, seed, progress
            As in `Prior.fit`. Images of less than 16 pixels along an axis are left out.
        channel_axis : int, optional
            The axis of each image that holds channels. From three channels it learns a prior for
            colour. Any other number count as grey images.
        sigma : float or sequence of float, optional
            The copies get noise between the least and the greatest of these levels, in the units of
            the images. By default they follow the images' contrast, or their own noise.
        min_std : float, optional
            White noise of this size, for intensities that span 0 to 1, counts as part of the
            images. Less describes flat regions better, but slows the sampler. By default, a
            sixteenth of the root mean square difference between neighbours.
        noise_std : float or "auto", optional
            The standard deviation of white Gaussian noise that the images hold, in their units. The
            prior is then one of the images without that noise. By default they are clean.

        Returns
        -------
        PatchMixturePrior
            With this one's boundary, and strength 1 (or "auto" if this one has it).
        """
        from glmimaging.learning import fit_patches

        options = data_range, channel_axis, sigma, min_std, steps, seed, progress
        return fit_patches(self, images, *options, noise_std)

    def parameters(self) -> dict[str, Any]:
        """Empty for the shipped experts, whose many numbers no result needs to repeat."""
        return {} if self.is_shipped else self._all_parameters()

    def _all_parameters(self) -> dict[str, Any]:
        kinds = {"grey": self.grey, "colour": self.colour}
        return {name: [each.record() for each in own] or None for name, own in kinds.items()}

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{4 * len(each.roots)} components of {each.size}x{each.size}"
            + f" spaced by {each.dilation}" * (each.dilation > 1)
            for each in self.grey or self.colour
        )
        return (
            f"<PatchMixturePrior: {sizes}, strength={self.strength!r}, boundary={self.boundary!r}>"
        )


def softened(planes: np.ndarray, noise: Any) -> np.ndarray:
    """Where chains should start: the detail is scaled down to its size without the `noise`.

    Chains take long to change how rough a region is, so that should be about right at once.
    """
    from scipy.ndimage import gaussian_filter

    smooth = gaussian_filter(planes, DETAIL_WIDTH, axes=(-2, -1))
    detail = planes - smooth
    power = gaussian_filter(detail**2, REGION_WIDTH, axes=(-2, -1))
    share = np.maximum(power - NOISE_MARGIN * np.square(noise), 0) / np.maximum(
        power, np.finfo(power.dtype).tiny
    )
    return (smooth + np.sqrt(share) * detail).astype(planes.dtype)


@cache
def _shipped() -> tuple[tuple[PatchMixture, ...], ...]:
    file = resources.files("glmimaging.priors") / "learned" / "patch.json"
    parameters = json.loads(file.read_bytes())["parameters"]
    prior = PatchMixturePrior(parameters["grey"], parameters["colour"])
    return prior.grey, prior.colour


def _experts(name: str, records: Any, planes: int) -> tuple[PatchMixture, ...]:
    if records is None:
        return ()
    if not isinstance(records, list | tuple) or not records:
        raise ValueError(f"{name} must be a list of experts, as fit makes them")
    experts = tuple(_expert(f"{name}[{i}]", record, planes) for i, record in enumerate(records))
    if all(expert.dilation > 1 for expert in experts):
        raise ValueError(f"{name} needs an expert of dilation 1, or nothing links neighbours")
    return experts


def _expert(name: str, record: Any, planes: int) -> PatchMixture:
    record = record.record() if isinstance(record, PatchMixture) else record
    if not isinstance(record, Mapping) or set(record) != set(PatchMixture._fields):
        raise ValueError(f"{name} must be a dict with the keys {', '.join(PatchMixture._fields)}")
    size = validation.integer(f"the size of {name}", record["size"], 3, MAX_SIZE)
    if size % 2 == 0:
        raise ValueError(f"the size of {name} must be odd, got {size}")
    dilation = validation.integer(f"the dilation of {name}", record["dilation"], 1, MAX_DILATION)
    heights = validation.finite_array(f"the log_heights of {name}", record["log_heights"])
    roots = validation.finite_array(f"the roots of {name}", record["roots"])
    rows = size**2 - 1
    if heights.ndim != 1 or roots.shape[:-1] != (heights.size, planes, rows):
        raise ValueError(
            f"{name} must have a list of log_heights, and for each of them {planes} matrices of "
            f"{rows} rows as roots, got the shapes {heights.shape} and {roots.shape}"
        )
    if not roots.any(axis=(2, 3)).all():
        raise ValueError(f"none of the roots of {name} may be all zero")
    heights.flags.writeable = roots.flags.writeable = False
    return PatchMixture(size, dilation, heights, roots)
