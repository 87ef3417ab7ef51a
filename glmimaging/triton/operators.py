"""Blur, filter banks and the projectors as chains of kernels, with their geometry on the device."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from glmimaging._base.arrays import Shape
from glmimaging.cpu.convolution import lines_of as factors_of
from glmimaging.operators import Convolution, FilterBank, Operator
from glmimaging.operators.convolution import kernel_margins
from glmimaging.operators.filter_bank import windows_of
from glmimaging.operators.padding import Padding
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.radon import Projection
from glmimaging.operators.structure import family_of
from glmimaging.system.majorant import one_channel
from glmimaging.triton.launch import new, packed, upload
from glmimaging.triton.projectors import Projector
from glmimaging.triton.tables import (
    Axis,
    Gather,
    Table,
    each_kind,
    each_place,
    lines_of,
    listed,
    sliding,
)

MOST_TAPS = 13 * 13  # of a blur; a larger one is left to PyTorch's FFT
MOST_BAND = 129  # of each axis's matrix, if the blur is a product of lines


class Stage(Protocol):
    size: int  # of one chain's output

    def __call__(self, out: Tensor, source: Tensor, weights: Any = None) -> None: ...


class Stages(Protocol):
    """The last of the adjoint's is a `Gather`."""

    @property
    def forward(self) -> Sequence[Stage]: ...

    @property
    def adjoint(self) -> Sequence[Stage]: ...


class Windowed:
    """The stages of a map with the given axes, whose input has the shape `of_places`."""

    def __init__(
        self, axes: list[Axis], of_places: Shape, values: np.ndarray, device: torch.device
    ) -> None:
        self.axes, self._of_places, self._values, self._device = axes, of_places, values, device

    @cached_property
    def forward(self) -> list[Gather]:
        return [self._gather(self.axes, self._of_places)]

    @cached_property
    def adjoint(self) -> list[Gather]:
        axes = [axis.transposed(n) for axis, n in zip(self.axes, self._of_places, strict=True)]
        return [self._gather(axes, tuple(len(axis.places) for axis in self.axes))]

    def _gather(self, axes: list[Axis], of_places: Shape) -> Gather:
        table = Table(lines_of(axes, of_places, self._values.shape), self._device)
        return Gather(table, self._values)


def bank_stages(bank: FilterBank, device: torch.device) -> Windowed:
    windows = windows_of(bank)
    planes = math.prod(windows.planes)
    axes = [each_kind(len(bank.filters)), each_place(planes)]
    axes += map(sliding, windows.sources, windows.shape)
    return Windowed(axes, (1, planes, *windows.extent), bank.filters[:, None], device)


def _blur_axes(blur: Convolution) -> list[Axis]:
    axes = []
    for side, margins in zip(blur.in_shape, kernel_margins(blur.kernel), strict=True):
        sources = np.arange(1, side + 1)  # so that a padding of zeros stands apart
        if blur.boundary != "valid":
            sources = Padding((side,), [margins], blur.boundary).apply(sources[None])[0]
        axes.append(sliding(sources - 1, sum(margins) + 1, blur.stride))
    return axes


def _stages_of(operator: Operator, device: torch.device) -> Stages | None:
    single: Any = one_channel(operator)
    family, planes = family_of(single), math.prod(operator.in_shape) // math.prod(single.in_shape)
    if family is Projection:
        return Projector(single, planes, device)
    if family is Convolution and single.kernel.size <= MOST_TAPS:
        axes = [each_place(planes), *_blur_axes(single)]
        return Windowed(axes, (planes, *single.in_shape), np.flip(single.kernel)[None], device)
    return bank_stages(single, device) if family is FilterBank and planes == 1 else None


class KernelOperator(Operator):
    """Stands in for another operator, on tensors of one device."""

    def __init__(self, original: Operator, stages: Stages) -> None:
        super().__init__(original.in_shape, original.out_shape)
        self.stages = stages

    def apply(self, x: Tensor) -> Tensor:
        return _through(self.stages.forward, x, self.out_shape)

    def apply_adjoint(self, y: Tensor) -> Tensor:
        return _through(self.stages.adjoint, y, self.in_shape)


def _through(stages: Sequence[Stage], batch: Tensor, shape: Shape) -> Tensor:
    batch = packed(batch)
    for stage in stages:
        out = new(batch.device, len(batch), *(shape if stage is stages[-1] else [stage.size]))
        stage(out, batch)
        batch = out
    return batch


def with_kernels(operator: Operator, device: torch.device) -> Operator:
    """`operator` itself if it has none."""
    if stages := _stages_of(operator, device):
        return KernelOperator(operator, stages)
    if family_of(operator) is PerChannel and isinstance(operator, PerChannel):
        inner = with_kernels(operator.operator, device)
        return PerChannel(inner, operator.in_shape[0], operator.mixing)
    return operator


class Product:
    """B x for B = A^T diag(weights) A, but for a `last` stage that the caller's kernel takes in."""

    def __init__(
        self, original: Operator, operator: Operator, weights: np.ndarray, device: torch.device
    ) -> None:
        """`operator` is `original` with any kernels, and `weights` is a batch of one."""
        self._operator, self._device, self._weights = operator, device, None
        stages: list[Any] = _banded_stages(original, weights, device)
        if not stages:
            self._weights = upload(weights.astype(np.float32), device)
            if isinstance(operator, KernelOperator):
                stages = [*operator.stages.forward, *operator.stages.adjoint]
            else:
                axes = [each_place(side) for side in operator.in_shape]
                table = Table(lines_of(axes, operator.in_shape, ()), device)
                stages = [Gather(table, np.ones(1))]
        self._stages: list[Stage] = stages[:-1]
        self.last: Gather = stages[-1]

    def new_room(self, chains: int) -> list[Tensor]:
        return [new(self._device, chains, stage.size) for stage in self._stages]

    def values_held(self) -> float:
        """For one chain."""
        return sum(stage.size for stage in self._stages) or 8 * math.prod(self._operator.out_shape)

    def source(self, x: Tensor, room: list[Tensor]) -> Tensor:
        """What `last` reads. It is never x itself, which a pass overwrites."""
        if not self._stages:
            return packed(self._operator.apply_gram(x, self._weights))
        for stage, out in zip(self._stages, room, strict=True):
            stage(out, x, self._weights if out is room[0] else None)
            x = out
        return x


def _banded_stages(operator: Operator, weights: np.ndarray, device: torch.device) -> list[Gather]:
    """For even weights and a blur that is a product of lines, B is one band along each axis."""
    blur = one_channel(operator)
    if family_of(blur) is not Convolution or not isinstance(blur, Convolution):
        return []
    factors = factors_of(np.flip(blur.kernel))
    is_suited = blur.kernel.ndim > 1 and 2 * max(blur.kernel.shape) - 1 <= MOST_BAND
    if not (factors and is_suited and weights.min() == weights.max()):
        return []
    shape = math.prod(operator.in_shape) // math.prod(blur.in_shape), *blur.in_shape
    stages: list[Gather] = []
    for number, ((places, kinds), taps) in enumerate(
        zip(_blur_axes(blur), factors, strict=True), 1
    ):
        rows, entries = np.nonzero(places >= 0)
        where = rows, places[rows, entries]
        matrix = sparse.csr_array(
            (taps.ravel()[kinds[rows, entries]], where), (len(places), shape[number])
        )
        band, scale = (matrix.T @ matrix).tocoo(), 1.0 if stages else float(weights.max())
        values, kinds = np.unique(np.multiply(band.data, scale), return_inverse=True)
        axes = [each_place(side) for side in shape]
        axes[number] = listed(band.row, band.col, kinds, shape[number])
        stages.append(Gather(Table(lines_of(axes, shape, ()), device), values))
    return stages
