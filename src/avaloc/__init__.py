"""An open receiver that tells avalanche rescuers where to dig.

The stable interface is listed in docs/reference.md; every other name may change between releases.
"""

__version__ = "0.1.0"
