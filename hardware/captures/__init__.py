"""Capture files in every format that docs/files.md lists, streamed, and the SigMF writer."""

from avaloc.hardware.captures.sigmf_writer import SigmfWriter, write_sigmf
from avaloc.hardware.captures.source import capture_source

__all__ = ["SigmfWriter", "capture_source", "write_sigmf"]
