"""How far the networks look. It needs no PyTorch."""

BLOCK = 8  # their coarsest step, of which the rows and columns must be multiples
MARGIN = 40  # farther pixels change a result by a small part of its std
FRAMES = 7  # or slices, on either side; farther ones do not change it at all
