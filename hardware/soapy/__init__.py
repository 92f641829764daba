"""Radios, through SoapySDR's own Python module. GNU Radio's block cannot start several channels together."""

from avaloc.hardware.soapy.source import SoapyRadio

__all__ = ["SoapyRadio"]
