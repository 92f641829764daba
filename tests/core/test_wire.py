import json

import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avaloc import wire
from avaloc.blocks.messages import to_pdu
from avaloc.records import Pose, Pulse, Status

MINIMAL = {
    "receiver": "a",
    "seq": 0,
    "t": 1.0,
    "duration": 0.1,
    "freq_hz": 457e3,
    "b": [1e-12, 0, 0],
    "b_cov": [[1e-30, 0, 0], [0, 1e-30, 0], [0, 0, 1e-30]],
    "snr_db": 40,
}


@pytest.mark.parametrize("record", [Pulse(**MINIMAL, pose=Pose(x=1, y=2, z=3)), Status(receiver="Zoë")])
def test_the_bytes_are_gnu_radios(record):
    serialised = pmt.serialize_str(to_pdu(record))
    assert wire.encode(record) == serialised
    assert wire.decode(serialised) == record


def test_a_pulse_needs_only_its_basic_keys_and_may_have_others():
    pulse = wire.decode_json(json.dumps(MINIMAL | {"colour": "red"}).encode())
    assert pulse.locatable and pulse.unit == "T"


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"type": "fix"},
        {"b": [1, 2]},
        {"b": [1e300, 0, 0]},
        {"seq": -1},
        {"duration": 0},
        {"t": None},
    ],
)
def test_a_wrong_record_is_malformed(change):
    with pytest.raises(wire.MalformedMessage):
        wire.decode_json(json.dumps(MINIMAL | change).encode())


@given(st.integers(0, 400), st.binary(max_size=4))
def test_damage_never_raises_anything_else(place, junk):
    frame = wire.encode(Pulse(**MINIMAL))
    try:
        record = wire.decode(frame[:place] + junk + frame[place + len(junk) :])
    except wire.MalformedMessage:
        return
    assert len(record.b) == len(record.b_cov)


def test_an_oversized_message_is_refused_unread():
    with pytest.raises(wire.MalformedMessage, match="over the limit"):
        wire.decode(bytes(wire.MAX_MESSAGE_BYTES + 1))
