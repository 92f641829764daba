import numpy as np
import pytest

from avaloc.errors import InputError
from avaloc.hardware.calibration import load
from avaloc.hardware.calibration.placements import read_placements
from avaloc.hardware.stream import StreamInfo

VERSION_1 = """
version = 1
input_unit = "V"
freq_hz = 457010
response_real = [[0, 2e8, 0], [1e8, 0, 0], [0, 0, 0]]
response_imag = [[0, 0, 0], [0, 0, 0], [0, 0, 4e8]]
gain_db_per_hz = [0.2, 0, 0]
phase_deg_per_hz = [0, 0.45, 0]
"""


def write(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "file").write_text(text, encoding)
    return path


def test_version_1_means_what_it_always_did(tmp_path):
    calibration = load(write(tmp_path, VERSION_1))
    assert calibration.correction(457_010) @ [2, 3, 4j] * 1e8 == pytest.approx([3, 1, 1])
    assert calibration.correction(457_110) @ [20, 1 + 1j, 0] * 1e8 == pytest.approx([2**0.5, 1, 0])
    calibration.save(tmp_path / "copy")
    assert load(tmp_path / "copy") == calibration


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2\nmore = 0", "version: '2' is not one of 1"),
        ("version = 1", "", "missing required field `version`"),
        ("4e8", "0", "cannot be inverted"),
        ("4e8", "nan", "not a finite number"),
        (", [0, 0, 0]]\nresponse_imag", "]\nresponse_imag", "response_real"),
    ],
)
def test_a_bad_calibration_names_the_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(write(tmp_path, VERSION_1.replace(old, new)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"channels": 1}, "needs 3 channels"), ({"unit": "fs"}, "in 'fs'"), ({"coherent": False}, "no clock")],
)
def test_a_calibration_refuses_a_stream_that_it_cannot_suit(tmp_path, change, cause):
    calibration, suited = (
        load(write(tmp_path, VERSION_1)),
        {"name": "s", "rate": 1e6, "channels": 3, "unit": "V"},
    )
    calibration.check(StreamInfo(**suited))
    with pytest.raises(InputError, match=cause):
        calibration.check(StreamInfo(**suited | change))


def test_placements_as_a_spreadsheet_saves_them(tmp_path):
    text = "Monday\r\nX (cm);Y (cm);Z (cm);Heading;Capture\r\n150,5;0;-120;;ä\\1.wav\r\n0;200;0;90;2.wav\r\n"
    first, second = read_placements(write(tmp_path, text, "utf-16"))
    assert np.array(first.position) == pytest.approx([1.505, 0, -1.2])
    assert (first.capture, first.attitude, second.attitude) == (tmp_path / "ä/1.wav", (0, 0, 0), (90, 0, 0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,z\n1,1,1", "capture"),
        ("x,y,z,capture\n0,0,0,a", "line 2.*0 m from the antenna"),
        ("x,y,z,capture\n150,0,0,a", "line 2.*150 m from the antenna"),
        ("x,y,z,capture\n1,0,0,a\n0,1,0,a", "line 3.*already used on line 2"),
        ("x,y,z,capture\n" + "1,0,0,a\n" * 201, "over the limit of 200"),
    ],
)
def test_bad_placements_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_placements(write(tmp_path, text))
