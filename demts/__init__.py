"""Trapping sets of detector error models, and the error floors they cause.

The names in `__init__.pyi` are the public API; `docs/python.md` is its tutorial. They load on first use, so
that the commands start quickly.
"""

import lazy_loader

from demts.version import VERSION as __version__

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# The decoders for sinter need an optional package, which `import *` should not.
__all__ = ["__version__", *(name for name in _names if name not in ("SinterDecoder", "sinter_decoders"))]
