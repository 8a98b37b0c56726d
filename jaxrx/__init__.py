"""A differentiable OFDM receiver for impulsive noise.

The public API is the names in ``__init__.pyi``; the subpackages are implementation. Names load on
first use, so that the command line starts without importing JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
