"""Other libraries' linear operators as ours, recognised by what they offer and never imported."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape, is_tensor, to_numpy
from glmimaging.operators.base import Operator
from glmimaging.operators.function import Function, templates
from glmimaging.operators.matrix import Matrix, as_operator
from glmimaging.operators.reshaped import reshaped
from glmimaging.operators.stack import Stack


def foreign_operator(
    value: Any, shape: Shape | None, adjoint: Callable[[Any], Any] | None
) -> tuple[Operator, bool]:
    """`value` as an operator on images of `shape`, and whether its first output axis is complex."""
    is_matrix = hasattr(value, "matvec") or not (callable(value) or is_physics(value))
    is_function = not (is_matrix or is_physics(value) or isinstance(value, Operator))
    if adjoint is not None and not (is_function and callable(adjoint)):
        raise ValueError("adjoint must be a function, and goes only with an operator that is one")
    if isinstance(value, Operator):
        return _on_images(as_operator(value), shape), False
    if is_matrix:
        return _from_matrix(value, shape)
    if shape is None:
        raise ValueError("shape is needed: this operator does not say what shape its images have")
    if members := stacked_physics(value):
        operators = [foreign_operator(member, shape, None) for member in members]
        if any(is_complex for _, is_complex in operators):
            raise ValueError("stacked physics must each give real data")
        stack = Stack([operator for operator, _ in operators])
        return reshaped(stack, shape, (math.prod(stack.out_shape),)), False
    owner = value
    if is_physics(value):
        value, adjoint = partial(_measure, value), partial(_measure_adjoint, value, shape)
    function = Function(value, shape, adjoint, takes_numpy=is_function, owner=owner)
    return function, function.is_complex


def is_physics(value: Any) -> bool:
    """Whether `value` looks like a deepinv LinearPhysics."""
    return callable(getattr(value, "A", None)) and hasattr(value, "A_adjoint")


def stacked_physics(value: Any) -> list[Any]:
    """The members of a deepinv StackedLinearPhysics, whose data is a list. Empty for any other."""
    # Physics that follow one another have such a list too, but one array of data.
    is_stacked = any(kind.__name__ == "StackedPhysics" for kind in type(value).__mro__)
    return list(value.physics_list) if is_stacked else []


def physics_image_shape(physics: Any, data_shape: Shape) -> Shape:
    failures = []
    for template in templates(with_numpy=False, owner=physics):
        try:
            return tuple(physics.A_adjoint(template.new_zeros(data_shape)).shape)
        except Exception as error:  # whatever deepinv raises for data that does not fit
            failures.append(error)
    reasons = "; ".join(dict.fromkeys(map(str, failures)))
    raise ValueError(
        f"operator's adjoint fails on y of shape {data_shape}, so pass shape ({reasons})"
    ) from failures[0]


def _from_matrix(matrix: Any, shape: Shape | None) -> tuple[Operator, bool]:
    if is_tensor(matrix):
        matrix = to_numpy(matrix)
    # PyLops keeps the shapes of its arrays in dims and dimsd.
    own_shape, data_shape = _image_dims(matrix), getattr(matrix, "dimsd", None)
    operator: Operator
    if is_complex := np.iscomplexobj(matrix):
        from scipy.sparse.linalg import aslinearoperator

        products = matrix if hasattr(matrix, "matvec") else aslinearoperator(matrix)
        operator = Function(products.matvec, products.shape[1:], products.rmatvec)
    else:
        operator = Matrix(matrix)
    out_shape = (2,) * is_complex + data_shape if data_shape else operator.out_shape
    operator = reshaped(operator, own_shape or operator.in_shape, out_shape)
    return _on_images(operator, shape), is_complex


def _image_dims(matrix: Any) -> Shape | None:
    """A PyLops stack, sum or product forgets them unless all its parts agree, so ask the parts."""
    dims = getattr(matrix, "dims", None)
    if dims is None or len(dims) > 1:
        return dims and tuple(map(int, dims))
    parts = list(getattr(matrix, "ops", ())) or list(getattr(matrix, "args", ()))[::-1]
    found = (_image_dims(part) for part in parts if hasattr(part, "matvec"))
    return next((d for d in found if d and len(d) > 1 and math.prod(d) == dims[0]), dims)


def _on_images(operator: Operator, shape: Shape | None) -> Operator:
    if shape is not None and math.prod(shape) != math.prod(operator.in_shape):
        raise ValueError(f"shape is {shape}, but operator takes the shape {operator.in_shape}")
    return reshaped(operator, shape or operator.in_shape, operator.out_shape)


def _measure(physics: Any, image: Any) -> Any:
    return physics.A(image[(None,) * (4 - image.ndim)])


def _measure_adjoint(physics: Any, shape: Shape, y: Any) -> Any:
    return physics.A_adjoint(y).reshape(shape)
