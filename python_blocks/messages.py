"""Messages and stream tags between our blocks.

A message is JSON in a u8 PDU with nil metadata, so any port can feed the stock ZMQ sink or Message Debug.
"""

from typing import Any

import msgspec
import numpy as np
import pmt
from gnuradio import gr

from avaloc.hardware.stream import StreamInfo

# Ports. A health message holds some of the keys of a Status; the heartbeat block merges them.
PULSES = pmt.intern("pulses")
HEALTH = pmt.intern("health")
STATUS = pmt.intern("status")
POSE = pmt.intern("pose")
RECORDING = pmt.intern("recording")  # a recorder's file name, once; empty if it records nothing
SYSTEM = pmt.intern("system")  # GNU Radio's own, on which a block hears that one that feeds it has ended

# Tags, on the first stream of three. Missing samples need none: they are NaN.
STREAM = pmt.intern("avaloc_stream")  # a StreamInfo as a PDU, on the first sample and at any change
RULER = pmt.intern("avaloc_ruler")  # long: samples since the first STREAM, to show a change of rate
PROVENANCE = pmt.intern("avaloc_provenance")  # a Provenance as a PDU, beside the bandpass's STREAM
EPOCH = pmt.intern("avaloc_epoch")  # double: Unix time of sample 0, refined as a live stream runs
SCHEDULE = pmt.intern("avaloc_schedule")  # a Schedule as a PDU, about once a second in a live stream
OVER_RANGE = pmt.intern("over_range")  # long: this many samples are clipped
LOST = pmt.intern("lost")  # long: this many samples were lost and are filled with NaN
SKIP = pmt.intern("avaloc_skip")  # double: amid NaN, the gap lasts so many seconds longer than its samples
END = pmt.intern("avaloc_end")  # on one NaN sample after the last real one
RX_RATE, RX_FREQ = pmt.intern("rx_rate"), pmt.intern("rx_freq")  # GNU Radio's own: S/s and Hz

# The first comes with a stream's first samples, and the last still measures the greatest decimation.
RULER_MARKS = [2**n for n in range(7, 28)]


def to_pdu(value: Any) -> Any:
    text = msgspec.json.encode(value)
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(text), np.frombuffer(text, np.uint8).tolist()))


def pdu_json(pdu: Any) -> bytes:
    return bytes(pmt.u8vector_elements(pmt.cdr(pdu)))


def stream_info(tag_value: Any) -> StreamInfo:
    return msgspec.json.decode(pdu_json(tag_value), type=StreamInfo)


def ports(item: type, most: int = 3) -> Any:
    """One stream for each channel, of which only the first must be connected."""
    return gr.gateway.py_io_signature(1, most, [item] * most)


def item_type(name: str) -> type[np.float32] | type[np.complex64]:
    """The sample type of a port, from GRC's name for it."""
    if name not in ("complex", "float"):
        raise ValueError(f"expected 'complex' or 'float', got {name!r}")
    return np.complex64 if name == "complex" else np.float32
