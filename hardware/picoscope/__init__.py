"""PicoScope oscilloscopes, through the vendor's driver libraries."""

from avaloc.hardware.picoscope.source import PicoScope

__all__ = ["PicoScope"]
