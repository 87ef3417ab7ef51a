"""The options that only the preparation of a scanner's data can honour."""

from glmimaging._base import voice
from glmimaging.workflow.options import Options

_PREPARING = ("prepare", "coil_axis", "flats", "darks", "bin", "size")


def refuse_preparing(options: Options, obstacle: str, but: tuple[str, ...] = ()) -> None:
    """For data that is taken as it is, where they would have no effect."""
    for name, value in options.stated().items():
        if name in _PREPARING and name not in but and value is not False:
            raise ValueError(
                f"{voice.option(name)} is for measured data that is prepared, and does not go "
                + obstacle
            )
