"""Fast, tuning-free posterior sampling for imaging with the Gaussian latent machine.

Only the names exported here and from `factors`, `operators`, `diagnostics`, `instruments` and
`datasets` are public. They load on first use, which keeps the command line quick to start.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
