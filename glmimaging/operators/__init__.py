"""Matrix-free linear operators that work on NumPy arrays and on tensors."""

from glmimaging.operators.adjoint_test import check_adjoint
from glmimaging.operators.base import Operator
from glmimaging.operators.convolution import Convolution
from glmimaging.operators.dct import DCT
from glmimaging.operators.differences import Differences
from glmimaging.operators.fan_beam import FanBeam
from glmimaging.operators.filter_bank import FilterBank
from glmimaging.operators.fourier import Fourier
from glmimaging.operators.graph_edges import GraphEdges
from glmimaging.operators.identity import Identity
from glmimaging.operators.mask import Mask
from glmimaging.operators.matrix import Matrix
from glmimaging.operators.nonuniform import NonuniformFourier
from glmimaging.operators.radon import Radon
from glmimaging.operators.stack import Stack

__all__ = [
    "DCT",
    "Convolution",
    "Differences",
    "FanBeam",
    "FilterBank",
    "Fourier",
    "GraphEdges",
    "Identity",
    "Mask",
    "Matrix",
    "NonuniformFourier",
    "Operator",
    "Radon",
    "Stack",
    "check_adjoint",
]
