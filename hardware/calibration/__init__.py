"""The antenna's complex response: its file, and fitting it. docs/calibration.md is the guide."""

from avaloc.hardware.calibration.response import Calibration, load

__all__ = ["Calibration", "load"]
