"""Linear inverse problems with a noisy operator, after Hoffmann and Reiss (2008).

``__init__.pyi`` lists the public interface. Its names load on first use, since the Snakefile
imports this package and must stay free of numerics.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
