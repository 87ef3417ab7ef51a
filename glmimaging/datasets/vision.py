"""BSDS500 for PyTorch's data loaders."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from torchvision.datasets import VisionDataset

from glmimaging.datasets import catalogue
from glmimaging.datasets.bsds500 import locate, read_entry
from glmimaging.datasets.download import URL


class BSDS500(VisionDataset):
    """A split of BSDS500 as a torchvision data set, decoded and verified item by item.

    An item is a float32 array with intensities in 0..1, or what ``transform`` makes of it.

    Parameters
    ----------
    root, split, grey, download, url
        As for `load_bsds500`.
    transform : callable, optional
        Applied to each image, for example ``torchvision.transforms.ToTensor()``.

    Attributes
    ----------
    files : list of str
        The photograph that each item comes from, such as ``"test/2018.jpg"``.

    Examples
    --------
    >>> crops = BSDS500("bsds500", "crops", download=True)  # doctest: +SKIP
    >>> batch = next(iter(torch.utils.data.DataLoader(crops, batch_size=8)))  # doctest: +SKIP
    """

    def __init__(
        self,
        root: str | os.PathLike[str],
        split: str = "train",
        *,
        grey: bool = True,
        transform: Callable[[np.ndarray], Any] | None = None,
        download: bool = False,
        url: str | None = None,
    ) -> None:
        self.split = split
        self.grey = grey
        self._entries = catalogue.entries(split)
        self._folder = locate(root, self._entries, (url or URL) if download else None)
        super().__init__(os.fspath(root), transform=transform)
        self.files = [entry.file for entry in self._entries]

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> Any:
        image = read_entry(self._folder, self._entries[index], self.grey)
        return image if self.transform is None else self.transform(image)

    def extra_repr(self) -> str:
        return f"Split: {self.split}"
