"""Whether a problem has a posterior at all."""

from glmimaging.system.system import System


def require_proper(system: System) -> System:
    if len(system.null_space):
        raise ValueError(
            "the posterior is improper: neither the data nor the prior says anything about the "
            "image's mean; a mask must include the DC (zero-frequency) coefficient, a kernel "
            "must not sum to zero, and every channel must be observed"
        )
    return system
