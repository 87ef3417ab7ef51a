"""The dot test."""

import numpy as np

from glmimaging.operators.base import Operator


def check_adjoint(operator: Operator, *, tolerance: float = 1e-3) -> None:
    """Raise a ValueError unless ``<K x, y> = <x, K^T y>`` for a few random x and y.

    Parameters
    ----------
    operator : Operator
    tolerance : float
        The largest difference allowed, relative to the typical size of the two products.
    """
    generator = np.random.default_rng(0)
    x = generator.standard_normal((3, *operator.in_shape))
    y = generator.standard_normal((3, *operator.out_shape))
    forward, backward = operator.apply(x), operator.apply_adjoint(y)
    for name, found, wanted in (("output", forward, y), ("adjoint's output", backward, x)):
        if found.shape != wanted.shape:
            raise ValueError(
                f"the operator's {name} has shape {found.shape[1:]}, not {wanted.shape[1:]}"
            )
        if not np.isfinite(found).all():
            raise ValueError(f"the operator's {name} has NaN or infinite values")
    left, right = (forward * y).reshape(3, -1).sum(1), (backward * x).reshape(3, -1).sum(1)
    typical = max(np.linalg.norm(forward), np.linalg.norm(backward))
    if np.linalg.norm(left - right) > tolerance * typical:
        raise ValueError(
            "the operator's adjoint is wrong, or the operator is not linear: for random x and y, "
            f"<K x, y> = {left[0]:.6g} but <x, adjoint(y)> = {right[0]:.6g}"
        )
