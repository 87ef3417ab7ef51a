"""Drawing one pixel at a time from its exact conditional: the plain code, for NumPy and PyTorch.

A *pass* updates every pixel once, with Adler's over-relaxation. With non-local data it begins by
reflecting the pull (see local.py) about its mean given x. That is over-relaxation at -1, which
leaves the pull's distribution as it is and needs no random numbers, so no root of D - B is ever
formed. The pixels' own noise keeps the pull at the right temperature.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, Constant, namespace, per_chain
from glmimaging.operators import FilterBank, Operator
from glmimaging.operators.filter_bank import windows_of
from glmimaging.system.control import Control, Visits, passes_between_visits
from glmimaging.system.escapes import Escapes, escape_moments
from glmimaging.system.local import LocalModel
from glmimaging.system.stream import Stream
from glmimaging.system.terms import Coupling

if TYPE_CHECKING:
    from glmimaging.system.backend import Backend, Latent

SLOPE_OF_ROOT = 0.72  # 1 - SLOPE_OF_ROOT * t is near sqrt(1 - t)


class Plan(NamedTuple):
    """One sweep is `rounds` draws of the latents, each followed by `passes` passes.

    One of those over-relaxes by `relaxation`. The others reflect each pixel about its mean,
    which mixes as well as spreading the noise over all of them, and needs no random numbers.
    """

    rounds: int
    passes: int
    relaxation: float  # between -1 and 0

    @property
    def length(self) -> int:
        """The passes of a whole sweep."""
        return self.rounds * self.passes

    def noisy_pass(self, sweep: int, number: int) -> int:
        """Of round `number`. A fixed one would never damp a mode of the round's period."""
        return (((sweep * self.rounds + number) ** 2 * 0x9E3779B9) % 2**32 * self.passes) >> 32

    def relaxations(self, sweep: int, number: int) -> list[float]:
        noisy = self.noisy_pass(sweep, number)
        return [self.relaxation if turn == noisy else -1.0 for turn in range(self.passes)]


class Conditional(NamedTuple):
    """Each pixel's mean and variance given something else that the chain holds."""

    mean: Array
    variance: Array


class Swept(NamedTuple):
    x: Array
    pull: Array | None  # None for pointwise data
    energy: np.ndarray  # of each chain, before the sweep
    conditional: Conditional | Visits | None


def first_pull(model: LocalModel, x: Array, normal: Array) -> Array:
    """Roughly a draw given x. A pull that began with no spread would gain it only slowly."""
    data, operator = model.data, model.data.operator
    majorant, weights, loc = (
        Constant(array).like(x) for array in (model.majorant, data.inverse_scale**2, data.loc)
    )
    noise = normal / namespace(x).sqrt(majorant)
    misfit = loc - operator.apply(x + SLOPE_OF_ROOT * noise)
    return majorant * (x + noise) + operator.apply_adjoint(weights * misfit)


class PixelUpdates(ABC):
    """A backend's way to sweep. It is shared between threads and pickled for workers."""

    control: Control | None = None  # with one, `averages` asks for visits instead
    escapes: Escapes | None = None  # with them, it asks for their moments once a round

    @abstractmethod
    def sweep(
        self,
        x: Array,
        pull: Array | None,
        gains: np.ndarray,
        carry: np.ndarray,
        plan: Plan,
        stream: Stream,
        averages: bool,
    ) -> Swept:
        """Advance a group of chains without changing `x` or `pull`.

        `gains` is as in `Backend.draw_latents`. The pull is held at a gain of 1, and each chain's
        `carry` multiplies its distance from its mean, since that spreads inversely to the gain. A
        pull of None starts at its mean. With `averages`, the result holds the mean and variance of
        the mixture of all the conditionals from which each pixel was drawn.
        """

    @abstractmethod
    def working_bytes(self) -> float:
        """What one chain needs for each entry of x during a sweep."""


class ColouredUpdates(PixelUpdates):
    """Updates at once all the pixels of one colour, no two of which the prior links."""

    def __init__(self, backend: "Backend", model: LocalModel) -> None:
        self.backend, self.model = backend, model
        self.prior: Operator = model.priors[0].operator
        if isinstance(bank := self.prior, FilterBank):
            filters = np.concatenate([term.operator.filters for term in model.priors])
            self.prior = FilterBank(filters, bank.in_shape, boundary=bank.boundary)
        colours = colouring(model)
        self.colours, self.n_colours = Constant(colours), int(colours.max()) + 1

    def working_bytes(self) -> float:
        return self.backend.working_bytes()

    def sweep(
        self,
        x: Array,
        pull: Array | None,
        gains: np.ndarray,
        carry: np.ndarray,
        plan: Plan,
        stream: Stream,
        averages: bool,
    ) -> Swept:
        xp, start, energies = namespace(x), x, []
        x = (1 * x.reshape(-1)).reshape(x.shape)  # a copy that is contiguous, for kernels
        sums = xp.stack([xp.zeros_like(x)] * 2)
        reflection, visited, of_escapes = -per_chain(carry, x), [], 0 * sums
        control, every = averages and self.control, passes_between_visits(plan.length)
        for number in range(plan.rounds):
            (data, *priors), energy = self.backend.draw_latents(x, gains, stream.part(number))
            energies.append(energy)
            weights = self.prior_weights(priors)
            if self.model.majorant is None:
                own = self.model.data.diagonal(data.precision)
                linear = own * x + self.model.data.operator.apply_adjoint(
                    data.precision * data.residual
                )
            if averages and self.escapes:
                of_escapes += self._escape_moments(self.escapes, x, start, gains)
            relaxations = plan.relaxations(stream.iteration, number)
            for turn, relaxation in enumerate(relaxations, number * plan.passes):
                if control and turn % every == 0:
                    visited.append((1 * x, self._gradient(x, gains)))
                if self.model.majorant is not None:
                    pull, reflection = self._reflected(pull, x, reflection), -1.0
                    square = per_chain(gains[:, 0] ** 2, x)
                    own, linear = square * self._majorant.like(x), square * pull
                given = Pass(weights, own, linear, start, sums)
                self.update_pixels(x, given, relaxation, stream.part(plan.rounds + number))
        if not averages:
            return Swept(x, pull, energies[0], None)
        if control:
            visits = control.visits(*map(xp.stack, zip(*visited, strict=True)))
            return Swept(x, pull, energies[0], visits)
        shift, squares = of_escapes / plan.rounds if self.escapes else sums / plan.length
        return Swept(x, pull, energies[0], Conditional(start + shift, squares - shift**2))

    def prior_weights(self, latents: list["Latent"]) -> Array:
        """The precisions of the rows of `prior`."""
        return namespace(latents[0].precision).concat([each.precision for each in latents], axis=1)

    def update_pixels(self, x: Array, given: "Pass", relaxation: float, stream: Stream) -> None:
        """One pass, in place."""
        xp, random = namespace(x), self.backend.random(stream)
        variance = 1 / (self.prior.gram_diagonal(given.weights) + given.own)
        noise = xp.sqrt((1 - relaxation**2) * variance) * random.normal(x)
        means = xp.zeros_like(x)
        for colour in range(self.n_colours):
            force = given.linear - given.own * x - self.prior.apply_gram(x, given.weights)
            is_due = self.colours.like(x) == colour
            means = xp.where(is_due, x + variance * force, means)
            x += xp.where(is_due, (1 - relaxation) * variance * force + noise, 0.0)
        given.sums[0] += means - given.centre
        given.sums[1] += (means - given.centre) ** 2 + variance

    def _reflected(self, pull: Array | None, x: Array, reflection: Array) -> Array:
        mean = self._majorant.like(x) * x + self._force_of_data(x)
        return mean if pull is None else mean + reflection * (pull - mean)

    def _force_of_data(self, x: Array) -> Array:
        weights, loc = (constant.like(x) for constant in self._data)
        operator = self.model.data.operator
        return operator.apply_adjoint(weights * (loc - operator.apply(x)))

    def _escape_moments(
        self, escapes: Escapes, x: Array, centre: Array, gains: np.ndarray
    ) -> Array:
        force, shift = self._force_of_data(x), x - centre
        first, second = escape_moments(escapes, self.model, x, force, self._scales.like(x), gains)
        return namespace(x).stack([shift + first, shift * (shift + 2 * first) + second])

    def _gradient(self, x: Array, gains: np.ndarray) -> Array:
        """Of the energy, with Gaussian data and TV."""
        slopes = self._scales.like(x) * namespace(x).sign(self.prior.apply(x))
        of_prior = per_chain(gains[:, 1], x) * self.prior.apply_adjoint(slopes)
        return of_prior - per_chain(gains[:, 0] ** 2, x) * self._force_of_data(x)

    @cached_property
    def _majorant(self) -> Constant:
        return Constant(self.model.majorant)

    @cached_property
    def _scales(self) -> Constant:
        return Constant(self.model.priors[0].inverse_scale)

    @cached_property
    def _data(self) -> tuple[Constant, ...]:
        data = self.model.data
        return tuple(map(Constant, (data.inverse_scale**2, data.loc)))


class Pass(NamedTuple):
    """What sets the pixels' conditionals in a pass, and where it adds up their moments."""

    weights: Array  # the precisions of the prior's rows
    own: Array  # the data's log-density is linear * x - own * x**2 / 2
    linear: Array
    centre: Array
    sums: Array  # of the means less `centre`, and of the second moments about it


def colouring(model: LocalModel) -> np.ndarray:
    """A colour for each pixel, counted from zero."""
    operator = model.priors[0].operator
    shape, wraps = operator.in_shape, operator.boundary == "circular"
    is_gradient = model.priors[0].coupling is Coupling.DIFFERENCES
    if is_gradient:
        widths = dict.fromkeys(operator.axes, 2)
    elif model.priors[0].coupling is Coupling.PATCHES:
        span = max((t.operator.size - 1) * t.operator.dilation + 1 for t in model.priors)
        widths = dict.fromkeys((len(shape) - 2, len(shape) - 1), span)
    else:
        window = windows_of(operator).shape
        widths = dict(enumerate(window, len(shape) - len(window)))
    lines = [_line_colours(shape[axis], width, wraps) for axis, width in widths.items()]
    counts = [int(line.max()) + 1 for line in lines]
    placed = [
        line.reshape(-1, *[1] * (len(shape) - 1 - a)) for line, a in zip(lines, widths, strict=True)
    ]
    if is_gradient:  # neighbours differ along one axis only, so sums tell them apart
        return np.broadcast_to(sum(placed) % max(counts), shape)
    return np.broadcast_to(np.ravel_multi_index(placed, counts), shape)


def _line_colours(length: int, width: int, wraps: bool) -> np.ndarray:
    """No two entries that are less than `width` apart share a colour."""
    colours = np.arange(length) % width
    if wraps and length > width and (left := length % width):
        colours[-left:] += width
    return colours
