"""The points file's own rules. Encodings and layouts are the table reader's."""

import numpy as np
import pytest

from avaloc.errors import InputError
from avaloc.localizer.estimation import world_field
from avaloc.localizer.points_file import read_points

HEADER = "x,y,z,bx,by,bz\n"
ROWS = "0,0,0,1,2,3\n1,0,0,4,5,6\n0,1,0,7,8,9\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "points.csv").write_text(text, encoding=encoding)
    return read_points(tmp_path / "points.csv")


def test_spreadsheet_with_units_and_interleaved_names(tmp_path):
    text = "Survey\n\nBeacon;Point;X (cm);Y;Z;Bx (nT);By (nT);Bz (nT);Heading\n" + "".join(
        f"{name};{label};150;{row},5;0;1;2;3;90\n"
        for row, (name, label) in enumerate([("Zoë", "a"), ("", ""), ("Zoë", "b"), ("Zoë", "b")])
    )
    beacons = read(tmp_path, text, "utf-16").vectors()
    assert list(beacons) == ["Zoë", "unnamed"]
    assert beacons["Zoë"].names.tolist() == ["a", "b (row 3)", "b (row 4)"]
    assert beacons["Zoë"].positions[1].tolist() == [1.5, 2.5, 0]
    assert world_field(beacons["Zoë"].rows)[0] == pytest.approx(np.array([2, -1, 3]) * 1e-9, rel=1e-9, abs=0)


def test_names_match_in_any_letter_case(tmp_path):
    rows = "".join(f"{name},{row},0,0,1,2,3\n" for row, name in enumerate(["Anna", "ANNA", "ａｎｎａ"]))
    assert read(tmp_path, "beacon," + HEADER + rows).beacons == {"Anna": [0, 1, 2]}


def test_row_without_a_vector_is_withdrawn(tmp_path):
    heard, withdrawn = read(tmp_path, HEADER + ROWS + "5,5,0,,,\n").vectors()["1"].audible()
    assert (len(heard), [name for name, _ in withdrawn]) == (3, ["4"])


def test_captures_lie_beside_the_file(tmp_path):
    file = read(tmp_path, "x,y,z,capture\n0,0,0,a.wav\n1,0,0,sub\\b.wav\n0,1,0,/data/c.wav\n")
    assert list(map(str, file.captures)) == [f"{tmp_path}/a.wav", f"{tmp_path}/sub/b.wav", "/data/c.wav"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "0,0,0,1,2,3\n1,0,0,4,5,6\n", "too few points: 2"),
        ("beacon," + HEADER + "a,0,0,0,1,2,3\nb,0,0,0,1,2,3\nc,0,0,0,1,2,3\n", "no beacon has more than 1"),
        ("x,y,bx,by,bz\n0,0,1,2,3\n", "missing column z"),
        ("x,y,z,bx,bz\n0,0,1,2,3\n", "missing column by"),
        ("x,y,z\n0,0,1\n", "either bx, by and bz, or capture"),
        (HEADER + ROWS + "2,2,0,1,,3\n", "line 5: by is empty"),
        (HEADER + ROWS + "2,2,0,1,nan,3\n", "line 5: by is 'nan'"),
        (HEADER + ROWS + "2e9,2,0,1,2,3\n", "line 5: x is 2e[+]09, beyond"),
        ("x,y,z,capture\n0,0,0,a\n1,0,0,\n0,1,0,c\n", "line 3: capture is empty"),
        ("capture," + HEADER + "a,0,0,0,1,2,3\nb,1,0,0,,,\nc,0,1,0,1,2,3\n", "line 3: .* one kind"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"points.csv: .*{message}"):
        read(tmp_path, text)
