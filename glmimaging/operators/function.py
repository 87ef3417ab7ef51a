"""A user's own forward function as an operator."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from glmimaging._base import limits, validation
from glmimaging._base.arrays import Array, Shape, is_tensor, like, to_numpy
from glmimaging.operators.adjoint_test import check_adjoint
from glmimaging.operators.base import Operator
from glmimaging.operators.matrix import ONE_CALL_AT_A_TIME


class Function(Operator):
    """Calls `forward` on one image at a time. The adjoint is checked once.

    Without `adjoint`, the function must be written in PyTorch, and autograd supplies it. The
    functions are called with the first kind of array that they accept: NumPy's, then tensors. A
    complex output gets a first axis of length two for its real and imaginary parts.
    """

    def __init__(
        self,
        forward: Callable[[Any], Any],
        shape: Shape,
        adjoint: Callable[[Any], Any] | None,
        *,
        takes_numpy: bool = True,
        owner: Any = None,
    ) -> None:
        self._forward, self._adjoint = forward, adjoint
        self.in_shape = validation.shape_tuple("shape", shape, limits.IMAGE_VALUES)
        output = self._find_template(takes_numpy and adjoint is not None, owner)
        self.is_complex = np.iscomplexobj(output)
        super().__init__(shape, (2,) * self.is_complex + output.shape)
        check_adjoint(self)

    def apply(self, x: Array) -> Array:
        outputs = self._each(self._forward, to_numpy(x))
        return like(np.stack([outputs.real, outputs.imag], 1) if self.is_complex else outputs, x)

    def apply_adjoint(self, y: Array) -> Array:
        values = to_numpy(y)
        if self.is_complex:
            values = values[:, 0] + 1j * values[:, 1]
        return like(self._each(self._adjoint or self._gradient, values).real, y)

    def _each(self, function: Callable[[Any], Any], batch: np.ndarray) -> np.ndarray:
        with ONE_CALL_AT_A_TIME:
            return np.stack([_result(function(self._argument(values))) for values in batch])

    def _argument(self, values: np.ndarray) -> Array:
        return _fresh_like(values, self._template)

    def _gradient(self, y: Array) -> Array:
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            x = self._argument(np.zeros(self.in_shape)).requires_grad_()
            return torch.autograd.grad(self._forward(x.clone()), x, y)[0]

    def _find_template(self, with_numpy: bool, owner: Any) -> np.ndarray:
        """Set `_template` to an empty array of a kind that the functions take. Gives an output."""
        shape, failures = self.in_shape, []
        for template in templates(with_numpy, owner):
            self._template = template
            try:
                output = _result(self._forward(self._argument(np.ones(shape))))
                (self._adjoint or self._gradient)(self._argument(output))
            except Exception as error:  # whatever a user's code raises for a kind it does not take
                failures.append(error)
            else:
                return output
        reasons = "; ".join(dict.fromkeys(f"{type(e).__name__}: {e}" for e in failures))
        if self._adjoint is None:
            raise ValueError(
                f"autograd cannot find the adjoint of operator for images of shape {shape}; write "
                f"the function in PyTorch, or pass adjoint ({reasons})"
            ) from failures[0]
        raise ValueError(
            f"operator or its adjoint fails on an image of shape {shape} ({reasons})"
        ) from failures[0]


def templates(with_numpy: bool, owner: Any = None) -> Iterator[Array]:
    """Empty arrays of the kinds that a function may take, the likeliest first.

    `owner` is the PyTorch module that it belongs to, if any, whose tensors tell the device.
    """
    if with_numpy:
        yield np.empty(0)
    import torch

    if isinstance(owner, torch.nn.Module):
        devices = {tensor.device for tensor in (*owner.parameters(), *owner.buffers())}
        for device in sorted(devices - {torch.device("cpu")}, key=str):
            yield torch.empty(0, dtype=torch.float32, device=device)
            if device.type != "mps":
                yield torch.empty(0, dtype=torch.float64, device=device)
    yield torch.empty(0, dtype=torch.float64)
    yield torch.empty(0, dtype=torch.float32)
    if torch.cuda.is_available():
        yield from (torch.empty(0, dtype=t, device="cuda") for t in (torch.float32, torch.float64))
    if torch.backends.mps.is_available():
        yield torch.empty(0, dtype=torch.float32, device="mps")


def _fresh_like(values: np.ndarray, template: Array) -> Array:
    """A copy, because a user's function may write into its argument."""
    if np.iscomplexobj(values):
        return _fresh_like(values.real, template) + 1j * _fresh_like(values.imag, template)
    return template.new_tensor(values) if is_tensor(template) else values.astype(np.float64)


def _result(value: Any) -> np.ndarray:
    """A copy, because a user's function may reuse the array that it returns."""
    return np.array(validation.numeric_array("the operator's output", value, allow_complex=True))
