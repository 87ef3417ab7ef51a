"""The networks' weights as files, and the three that denoise."""

from typing import Self

import safetensors.torch
import torch
from torch import nn

from glmimaging.network.gate import Gate
from glmimaging.network.restorer import Restorer
from glmimaging.network.surveyor import Surveyor


class Stored(nn.Module):
    @classmethod
    def from_bytes(cls, weights: bytes) -> Self:
        # The layers draw their first weights at random, which must not move the user's stream.
        with torch.random.fork_rng(devices=[]):
            networks = cls()
        try:
            networks.load_state_dict(safetensors.torch.load(weights))
        except (safetensors.SafetensorError, RuntimeError) as error:
            raise ValueError(f"these are not the network's weights: {error!s:.200}") from error
        return networks

    def to_bytes(self) -> bytes:
        """As safetensors in half precision."""
        state = {name: each.cpu().half().contiguous() for name, each in self.state_dict().items()}
        return safetensors.torch.save(state)


class Networks(Stored):
    def __init__(self) -> None:
        super().__init__()
        self.surveyor, self.restorer, self.gate = Surveyor(), Restorer(), Gate()
        self.to(memory_format=torch.channels_last)
