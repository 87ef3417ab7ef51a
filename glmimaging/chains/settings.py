"""The user's choices for a run, checked."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import limits, validation, voice

DEFAULT_CHAINS = 4


@dataclass(frozen=True)
class Settings:
    n_samples: int
    chains: int
    burn_in: int | None
    seed: int | None
    keep_samples: bool
    progress: bool | None
    checkpoint: Path | None
    executor: Any
    moments: str = "samples"
    # What else the user chose, and a checkpoint must agree with: `sample`'s start, tolerance, ...
    method_options: dict[str, Any] = field(default_factory=dict)
    # A problem's plan, as the entries that a checkpoint holds.
    plan_entries: dict[str, Any] = field(default_factory=dict)

    @property
    def rao_blackwell(self) -> bool:
        return self.moments == "rao-blackwell"

    @property
    def counts(self) -> np.ndarray:
        """How many draws each chain keeps."""
        each, extra = divmod(self.n_samples, self.chains)
        return each + (np.arange(self.chains) < extra)


def checked_settings(
    n_samples: int,
    chains: int | None = None,
    burn_in: int | None = None,
    seed: int | None = None,
    keep_samples: bool = True,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    moments: str = "samples",
) -> Settings:
    n_samples = validation.integer("n_samples", n_samples, maximum=limits.SAMPLES)
    if chains is None:
        chains = min(DEFAULT_CHAINS, n_samples)
    if validation.integer("chains", chains, maximum=limits.CHAINS) > n_samples:
        raise ValueError(
            f"{voice.option('chains')} ({chains}) cannot exceed {voice.option('n_samples')} "
            f"({n_samples})"
        )
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures executor or a Dask client")
    if checkpoint is not None and (
        not isinstance(checkpoint, str | os.PathLike) or Path(checkpoint).is_dir()
    ):
        raise ValueError(f"checkpoint must be the path of a file, got {checkpoint!r}")
    return Settings(
        n_samples,
        int(chains),
        None if burn_in is None else validation.integer("burn_in", burn_in, 0, limits.BURN_IN),
        None if seed is None else validation.integer("seed", seed, minimum=0),
        bool(keep_samples),
        progress,
        None if checkpoint is None else Path(checkpoint),
        executor,
        validation.one_of("moments", moments, ("samples", "rao-blackwell")),
    )
