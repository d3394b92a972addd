"""A compiler and runtime for variational quantum simulation on Cirq.

The public names are listed in __init__.pyi. Each is imported when it is first used, so that the
command line starts quickly.
"""

import lazy_loader

from vqs_cirq.version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
