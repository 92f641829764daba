import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avaloc import tables
from avaloc.errors import InputError
from avaloc.tables import table as table_module

COLUMNS = {"beacon": tables.TEXT, "x": tables.LENGTH, "bx": tables.FLUX_DENSITY, "heading": tables.ANGLE}
CLEAN = "beacon,x,bx\nMüller,-1.5,2e-09\n#2,0.25,-3.5e-09\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tables.read(path, COLUMNS, **options)

    return read


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'beacon,x,bx\nMüller,"-1,5",2e-9\n#2,"0,25","-3,5E-9"',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "# beacon  x (m)  bx\n Müller \t -1.5  2e-9\n #2  .25   -3.5e-9 \n",
    "markdown": "| beacon | x | bx |\n|---|---:|---|\n| Müller | -1.5 | 2e-9 |\n| #2 | 0.25 | -3.5e-9 |\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "typographic minus": CLEAN.replace(",-", ",−"),
    "titles and comments": f'sep=,\n"Survey,,\nbeacon,Müller\n\n{CLEAN}# done, a, b, c\n,,\n \n',
    "case, order, extras": "Note, BX ,X,Beacon,\na,2e-9,-1.5, Müller ,\n,-3.5e-9,+0.25,#2,\n",
    "units in the header": "beacon,x [cm],B_x (nT)\nMüller,-150,2\n#2,25,-3.5\n",
    "units as suffixes": "beacon,x_mm,bx/µT\nMüller,-1500,0.002\n#2,250,-0.0035\n",
    "units row": "beacon,x,bx\n-,cm,(pT)\nMüller,-150,2000\n#2,25,-3500\n",
    "totals": CLEAN + "Total,-1.25,-1.5e-09\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_values(read, form):
    table = read(FORMS[form])
    assert table.texts("beacon") == ["Müller", "#2"]
    np.testing.assert_allclose(table.numbers("x"), [-1.5, 0.25], rtol=1e-12)
    np.testing.assert_allclose(table.numbers("bx"), [2e-9, -3.5e-9], rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("x,bx\n\n", "no rows below the header"),
        ("1,2\n3,4\n", "no header found"),
        ("beacon,bx\na,1\n", "missing column x; found beacon, bx"),
        ("x,X,bx\n1,2,3\n", "'x' is there twice"),
        ("Title\nx,bx\n1,2\n\n#N/A,3\n", "line 5: x is '#N/A', not a number"),
        ("x,bx\nnan,2\n", "line 2: x is 'nan', not a number"),
        ("x,bx\n1e400,2\n", "line 2: x is '1e400', out of range"),
        ("x,bx\n1_0,2\n", "not a number"),
        ("x,bx\n,2\n", "line 2: x is empty"),
        ("x,bx\n1,5,2,5\n", "line 2 has 4 cells but the header has 2; with decimal commas"),
        ('x,bx\n"1,234",2.5\n', "line 2: x is '1,234', but other cells use the other decimal mark"),
        ("x;bx\n1.234;2,5\n", "other decimal mark"),
        ('x,beacon\n1,"a\n2,b\n', "line 2: a quotation mark"),
        ("x (furlong),bx\n1,2\n", "unit 'furlong' of column x"),
        (b"PK\x03\x04....", "a spreadsheet"),
        (b"\x89PNG\0\0\x01\n\0", "not a text file"),
        ("x,bx\n" + "1" * 70_000, "a line has over"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_a_fault_is_named_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content).numbers("x")
    assert "points.csv" in str(caught.value)


def test_text_in_an_unknown_code_page_is_refused_only_where_it_is_used(read):
    table = read("beacon,x\nИван,1\n".encode("cp1251"))
    assert table.numbers("x") == [1]
    with pytest.raises(InputError, match="line 2: beacon is in an unknown encoding"):
        table.texts("beacon")


def test_defaults_stand_for_empty_cells_and_missing_columns(read):
    table = read("x,heading (rad)\n1,\n2,3.141592653589793\n3\n")
    assert table.numbers("heading", 7.0).tolist() == [7, 180, 7]
    assert np.isnan(table.numbers("bx", np.nan)).all() and table.texts("beacon", "") == [""] * 3
    assert "heading" in table and "bx" not in table


def test_an_alias_yields_to_the_real_name(read):
    assert read("East,bx\n1,2\n", aliases={"east": "x"}).numbers("x") == [1]
    assert read("east,x\n1,2\n", aliases={"east": "x"}).numbers("x") == [2]


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(table_module.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        tables.read(tmp_path / "big.csv", COLUMNS)


@given(st.text('x,;\t"\n#1.-e ()b\0é', max_size=40) | st.binary(max_size=40))
def test_any_content_gives_finite_numbers_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(b"x,bx\n" + (content if isinstance(content, bytes) else content.encode()))
    try:
        assert np.isfinite(tables.read(path, COLUMNS).numbers("x")).all()
    except InputError as error:
        assert str(path) in str(error)
