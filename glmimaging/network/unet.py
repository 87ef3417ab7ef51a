"""The trunk of the networks that restore."""

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional

from glmimaging.network.layers import Residual

WIDTHS = (48, 96, 128)  # at a half, a quarter and an eighth of the resolution


class UNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse = WIDTHS
        self.fine_in = nn.Sequential(Residual(fine), Residual(fine))
        self.to_middle = nn.Conv2d(fine, middle, 2, 2)
        self.middle_in = Residual(middle)
        self.to_coarse = nn.Conv2d(middle, coarse, 2, 2)
        self.coarse = nn.Sequential(Residual(coarse), Residual(coarse))
        self.from_coarse = nn.Conv2d(coarse, 4 * middle, 1, bias=False)
        self.middle_out = nn.Sequential(Residual(middle), Residual(middle))
        self.from_middle = nn.Conv2d(middle, 4 * fine, 1, bias=False)
        self.fine_out = nn.Sequential(Residual(fine), Residual(fine))
        self.doubt = nn.Conv2d(fine, fine, 1)

    def features(self, first: Tensor, shifts: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Those for the mean and those for its doubt. Each resolution has one of the `shifts`."""
        fine = self.fine_in(first + shifts[0])
        middle = self.middle_in(self.to_middle(fine) + shifts[1])
        coarse = self.coarse(self.to_coarse(middle) + shifts[2])
        middle = self.middle_out(middle + functional.pixel_shuffle(self.from_coarse(coarse), 2))
        fine = self.fine_out(fine + functional.pixel_shuffle(self.from_middle(middle), 2))
        return fine, self.doubt(fine).relu_()
