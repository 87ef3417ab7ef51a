"""The data of a restricted posterior, as a density of each pixel on its own.

Given the latents that are drawn here, the data's log-density in a pixel is
``linear * x - own * x**2 / 2 + powers * log(x + pedestal)``. Counts give the powers if there is no
blur, or if they are few enough to share (sharing.py). All other data becomes Gaussian, and where
that is not pointwise it gets a pull (local.py). The pull is drawn afresh with the Gaussians, since
its covariance changes with them.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from glmimaging._base.arrays import Array, Constant, like, namespace, to_numpy
from glmimaging.operators import Convolution, Identity
from glmimaging.operators.structure import family_of
from glmimaging.system import count_latents
from glmimaging.system.count_rows import CountRows, rows_where
from glmimaging.system.local import LocalModel
from glmimaging.system.majorant import MARGIN_FOR_ROOT, noise_of_gap, one_channel
from glmimaging.system.restricted_move import TINY
from glmimaging.system.restriction import Counts
from glmimaging.system.sharing import Sharing, rows_to_share
from glmimaging.system.stream import LATENTS, Stream

if TYPE_CHECKING:
    from glmimaging.system.backend import Backend

Multiply = Callable[[Array], Array]


class Quadratic(NamedTuple):
    """Each array is a batch like x, or a batch of one."""

    own: Array
    linear: Array
    # With a pull, `linear` is it, and its mean given x is `mean_of_pull(x)`.
    mean_of_pull: Multiply | None = None

    def reflected(self, x: Array) -> "Quadratic":
        if self.mean_of_pull is None:
            return self
        return self._replace(linear=2 * self.mean_of_pull(x) - self.linear)


class DataSide:
    """The plain code. A backend may replace the products, and these two classes, by kernels."""

    sharing: type[Sharing] = Sharing
    count_rows: type[CountRows] = CountRows

    def __init__(self, backend: "Backend", model: LocalModel) -> None:
        assert model.restriction is not None
        self.restriction = model.restriction
        self._backend, self._term, self._counts = backend, model.data, model.restriction.counts
        self._majorant = model.majorant_for
        self._sharing: Sharing | None = None
        self._are_direct = False
        self.pedestal = Constant(np.zeros((1, *backend.shape)))
        self.levels = Constant(self.restriction.sky.levels[None] if self.restriction.sky else 1.0)
        self.has_pull = self._majorant is not None
        self.is_fixed = model.data.is_gaussian  # so the Gaussians need no latents
        if self._counts is not None:
            self._divide_counts(self._counts)

    def _divide_counts(self, counts: Counts) -> None:
        operator, shape = one_channel(self._term.operator), (1, *self._backend.shape)
        is_left = counts.numbers != 0
        if family_of(operator) is Identity:
            self._are_direct, is_left = True, np.zeros_like(is_left)
            self._numbers = Constant(counts.numbers.reshape(shape))
            self._saturated = rows_where(counts, counts.is_saturated)
            pedestal = counts.background / np.where(counts.rate > 0, counts.rate, np.inf)
            self.pedestal = Constant(pedestal.reshape(shape) / self.levels.value)
        elif family_of(operator) is Convolution:
            sky = self.restriction.sky
            sent = counts.rate * self._term.operator(sky.levels) if sky else None
            is_shared = rows_to_share(cast(Convolution, operator), counts, sent)
            if is_shared.any():
                self._sharing = self.sharing(cast(Convolution, operator), counts, is_shared)
            is_left &= ~is_shared
        self._left = self.count_rows(counts, is_left)
        self._exposure = Constant(self._term.operator.apply_adjoint(counts.rate[None]))
        self.is_fixed = not is_left.any()
        self.has_pull = self.has_pull and not self.is_fixed

    def working_bytes(self) -> float:
        """What one chain needs for each entry of x."""
        return 8 if self.is_fixed and not self.has_pull else 100

    def forward(self, x: Array) -> Array:
        """A x. In single precision an FFT would round faint counts away beside a bright point."""
        operator = self._term.operator
        if self._counts is None:
            return operator.apply(x)
        return operator.apply(to_numpy(x).astype(np.float64)).astype(self._backend.dtype, order="C")

    def adjoint(self, rows: Array) -> Array:
        """A^T `rows`, which it may overwrite."""
        return self._term.operator.apply_adjoint(rows)

    def gram(self, weights: Array) -> Multiply:
        """The product with A^T diag(weights) A."""
        return partial(self._term.operator.apply_gram, weights=weights)

    def draw_powers(
        self, x: Array, stream: Stream, light: np.ndarray | None = None
    ) -> Array | None:
        """None if no pixel has one. `light` is what a sky's points add to A x."""
        if self._sharing and light is not None:
            blurred, generator = to_numpy(self.forward(x)), _generator(stream)
            return like(self._sharing.draw_beneath(to_numpy(x), blurred, light, generator), x)
        if self._sharing:
            return like(self._sharing.draw(to_numpy(x), _generator(stream)), x)
        if not self._are_direct:
            return None
        places, saturated = self._saturated
        if not len(places):
            return self._numbers.like(x)
        expected = saturated.expected(to_numpy(x).reshape(len(x), -1)[:, places])
        powers = np.repeat(self._numbers.value.reshape(1, -1), len(x), axis=0)
        generator = _generator(stream)
        powers[:, places] = count_latents.counts_beyond(saturated.numbers, expected, generator)
        return like(powers.reshape(x.shape), x)

    def draw_quadratic(
        self, x: Array, gains: np.ndarray, stream: Stream, light: np.ndarray | None = None
    ) -> Quadratic:
        """`gains` has each chain's, for the data."""
        term, xp = self._term, namespace(x)
        if self._counts is None:
            cap, random = term.precision_cap(self._backend.dtype), self._backend.random(stream)
            weights, residual, _ = term.draw_latents(self.forward(x), gains, cap, random)
            weights, slopes = like(weights, x), like(weights * residual, x)
            force = self.adjoint(slopes)
        elif self.is_fixed:
            return Quadratic(xp.zeros_like(x[:1]), -self._exposure.like(x))
        else:
            outputs = self.forward(x) if light is None else self.forward(x) + light
            drawn = self._left.draw(outputs, _generator(stream))
            weights, slopes = (like(rows, x) for rows in drawn)
            force = self.adjoint(slopes) - self._exposure.like(x)
        if self._majorant is None:
            own = term.diagonal(weights)
            return Quadratic(own, own * x + force)

        multiply, start = self.gram(weights), 1 * x
        own = MARGIN_FOR_ROOT * self._majorant(weights, multiply) + TINY

        def mean_of_pull(x: Array) -> Array:
            # B acts on the change alone, which keeps bright pixels out of its rounding.
            return own * x + force - multiply(x - start)

        normal = self._backend.random(stream.part(2**16)).normal(x)
        return Quadratic(own, own * x + force + noise_of_gap(own, multiply, normal), mean_of_pull)


def _generator(stream: Stream) -> np.random.Generator:
    return np.random.default_rng(stream.seed_sequence(LATENTS))
