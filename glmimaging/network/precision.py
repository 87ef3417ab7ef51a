"""The arithmetic in which the networks run, whatever the caller has turned on."""

import torch

_LARGE = 2**16  # pixels


def full_precision(device: torch.device) -> torch.autocast:
    return torch.autocast(device.type, enabled=False)


def quick_precision(device: torch.device, pixels: int) -> torch.autocast:
    """For many pixels, the bfloat16 of the training, if the processor is made for it."""
    # An older PyTorch cannot say.
    abilities: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    if device.type == "cpu" and abilities.get("avx512_bf16") and pixels >= _LARGE:
        return torch.autocast("cpu", torch.bfloat16)
    return full_precision(device)
