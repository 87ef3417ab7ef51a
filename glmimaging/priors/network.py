"""The prior that is a network."""

import base64
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging.model import Term
from glmimaging.priors.base import Prior

if TYPE_CHECKING:
    from glmimaging.network.auditor import Auditor
    from glmimaging.network.solver.refiner import Refiner
    from glmimaging.network.weights import Networks, Stored

SHIPPED = Path(__file__).with_name("learned") / "network.safetensors"
SHIPPED_REFINER = SHIPPED.with_stem("refiner")


class NetworkPrior(Prior):
    """Small networks that read the data and give a Gaussian posterior at once.

    It gives the best picture of all the priors, in the least time. But its posterior is a learned
    approximation, and not that of a stated prior. It serves every linear problem, for grey and
    colour images of at least 16×16 pixels. It runs no chains, and makes draws only when they are
    asked for.

    Parameters
    ----------
    weights, refiner_weights : bytes, optional
        Those that `fit` made for denoising and for other problems, as safetensors. By default
        the shipped ones.
    strength, boundary
        The network has neither, so only 1 and "free" are taken.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 32), (64, 1))
    >>> y = x + np.random.default_rng(0).normal(0, 0.1, x.shape)
    >>> gi.DenoisingProblem(prior=gi.NetworkPrior()).posterior_samples(y).psnr(x) > 35
    True
    """

    def __init__(
        self,
        weights: Any = None,
        refiner_weights: Any = None,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
    ) -> None:
        super().__init__(strength, boundary)
        if (self.strength, self.boundary) != (1.0, "free"):
            raise ValueError(
                f"the network has no {voice.option('strength')} and no boundary; to smooth more "
                f"or less, give {voice.option('sigma')}"
            )
        self._weights, self._refiner_weights = _as_bytes(weights), _as_bytes(refiner_weights)
        if weights is not None:
            self.networks()  # so that weights which do not fit are refused at once
        if refiner_weights is not None:
            self.refiner()

    def networks(self, device: str | None = None) -> "Networks":
        """The modules that denoise. All equal priors share them, so copy before you change them."""
        from glmimaging.network.weights import Networks

        return cast(
            Networks,
            _loaded(Networks, SHIPPED if self._weights is None else self._weights, device or "cpu"),
        )

    def auditor(self, device: str | None = None) -> "Auditor":
        """The module that widens their error bars. It reads only results, so `fit` leaves it."""
        from glmimaging.network.auditor import Auditor

        return cast(Auditor, _loaded(Auditor, SHIPPED.with_stem("auditor"), device or "cpu"))

    def refiner(self, device: str | None = None) -> "Refiner":
        """The module for all other problems, which is shared likewise."""
        from glmimaging.network.solver.refiner import Refiner

        weights = SHIPPED_REFINER if self._refiner_weights is None else self._refiner_weights
        return cast(Refiner, _loaded(Refiner, weights, device or "cpu"))

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        raise ValueError(
            "NetworkPrior gives a posterior, and has no terms or draws of its "
            "own; PatchMixturePrior is the nearest prior that has"
        )

    def parameters(self) -> dict[str, Any]:
        own = {"weights": self._weights, "refiner_weights": self._refiner_weights}
        return {name: np.frombuffer(each, np.uint8) for name, each in own.items() if each}

    def _all_parameters(self) -> dict[str, Any]:
        contents = {
            "weights": self._weights or SHIPPED.read_bytes(),
            "refiner_weights": self._refiner_weights or SHIPPED_REFINER.read_bytes(),
        }
        return {name: base64.b64encode(each).decode() for name, each in contents.items()}

    def describe(self) -> str:
        return "a network" + " fitted to your images" * bool(self._weights)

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
    ) -> Self:
        """Adapt the network to images like these.

        It goes on training on them under simulated noise of every kind, and beside synthetic
        scenes, so that it forgets little.

        Parameters
        ----------
        images : sequence of arrays, or array
            Each of at least 16×16 pixels, in any units. An array with two axes is one image;
            with more, its first axis counts images.
        channel_axis : int, optional
            The axis of each image that holds channels. Three are red, green and blue.
        sigma : float or sequence of float, optional
            Levels of white noise, in the units of the images, under which alone it is to learn.
        data_range, min_std
            The network has no use for these, and refuses them.
        noise_std : float or "auto", optional
            For images that are noisy themselves: the level of their white noise, or "auto" for
            any noise. The network then learns from draws of its own posterior, which gains less.
        steps : int
            Gradient steps. A thousand take a few minutes of one core.
        seed : int, optional
            Equal seeds give equal priors on one machine.
        progress : bool, optional
            Whether to show a progress bar. By default, in a terminal or notebook.

        Returns
        -------
        NetworkPrior
        """
        from glmimaging.learning.network.fitting import fitted_weights

        for name, value in {"data_range": data_range, "min_std": min_std}.items():
            if value is not None:
                raise ValueError(f"the network has no use for {voice.option(name)}")
        *weights, provenance = fitted_weights(
            self.networks(),
            self.refiner(),
            images,
            channel_axis,
            sigma,
            noise_std,
            steps,
            seed,
            progress,
        )
        prior = type(self)(*weights)
        prior.provenance = provenance
        return prior

    def __repr__(self) -> str:
        return "<NetworkPrior: fitted>" if self._weights else "NetworkPrior()"


def _as_bytes(weights: Any) -> bytes | None:
    """A prior's file holds them as Base64, and a plan as an array."""
    if isinstance(weights, str):
        return base64.b64decode(weights, validate=True)
    if not isinstance(weights, bytes | np.ndarray | None):
        raise ValueError(f"weights must be the bytes of a safetensors file, got {weights!r:.80}")
    return None if weights is None else bytes(weights)


@lru_cache(maxsize=8)
def _loaded(kind: type["Stored"], weights: bytes | Path, device: str) -> "Stored":
    content = weights.read_bytes() if isinstance(weights, Path) else weights
    return kind.from_bytes(content).float().to(device).requires_grad_(False)
