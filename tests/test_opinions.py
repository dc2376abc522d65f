import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hkfast as hk

OPINIONS = [0.25, 1, 0.125, 0, 0.7]


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **keywords):
        path = tmp_path / "opinions.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return hk.read_opinions(path, *arguments, **keywords).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "   ", ", "])
def test_tables_as_people_save_them(read, encoding, line_end, delimiter):
    titles = [[], ["Enquête, second wave", ""], ["Survey 2024"]]
    for mark, title, named, gap in itertools.product(".,", titles, [True, False], [[], [""]]):
        quote = '"' if mark in delimiter else ""
        cells = [quote + str(value).replace(".", mark) + quote for value in OPINIONS]
        rows = [delimiter.join([str(i), "Zoë", cell]) for i, cell in enumerate(cells)]
        header = [delimiter.join(["id", "name", "OPINIÓN "])] * named
        text = line_end.join([*title, *header, *rows[:2], *gap, *rows[2:], *gap, *gap])
        assert read(text.encode(encoding), " Opinión" if named else 3) == OPINIONS, text


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n1\n.125\n0\n7e-1",
        "0,25\n1\n0,125\n0\n0,7",
        "0,25\n1,0\n0,125\n0,0\n0,7",
        "opinion\n0,25\n1,0\n0,125\n0,0\n0,7",
        "my opinion\n0.25\n1\n0.125\n0\n0.7",
        "# opinion\n2.5e-01\n1.0e+00\n1.25e-01\n0.0e+00\n7.0e-01\n",
        'sep=,\nopinion\n"0,25"\n1\n"0,125"\n0\n"0,7"',
        "name;view\nA, B;0,25\nC;1\n;;\nD;0,125\nE;0\nF;0,7;",
        'name,view\n"two\nlines",0.25\nAnn Lee,1\nC,0.125\nD,0\nE,0.7',
        "0.25,\n1,\n0.125,\n0,\n0.7,",
    ],
)
def test_a_lone_column_of_numbers_needs_no_name(read, text):
    assert read(text) == OPINIONS


def test_a_title_over_a_lone_column(read):
    text = "A small survey\n\nopinion\n0.5\n0.75"
    assert read(text, "opinion") == [0.5, 0.75]
    with pytest.warns(UserWarning, match="row 3 .* taken as the header"):
        assert read(text) == [0.5, 0.75]


def test_a_row_with_a_number_is_not_skipped_in_silence(read):
    with pytest.warns(UserWarning, match="row 1 .* taken as the header"):
        assert read("Wave 1\n1 0.5\n2 0.75", 2) == [0.5, 0.75]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("id,2020,2021\n1,0.1,0.5\n2,0.2,0.75", "2021"),
        ("2020,2021\n0.1,0.5\n0.2,0.75", "2021"),
        (",view\n0,0.5\n1,0.75", "view"),
        (",0\n0,0.5\n1,0.75", "0"),
        ("#,view\n1,0.5\n2,0.75", "view"),
        ("# id view\n0 0.5\n1 0.75", "view"),
        ("View\nid,view\n0,0.5\n1,0.75", "view"),
        ("2,0.5\n3,0.75", "2"),
        ("Survey,,\nid,view,note\n0,0.5\n1,0.75,fine", "view"),
    ],
)
def test_awkward_headers(read, text, column):
    assert read(text, column) == [0.5, 0.75]


def test_a_number_among_comments_does_not_move_the_header(read):
    rows = [f"0.{i},{'5' if i == 7 else 'fine'}" for i in range(8)]
    assert read("\n".join(["view,note", *rows]), 1) == [i / 10 for i in range(8)]


def test_scale_maps_onto_the_domain(read):
    assert read("1\n4\n7", scale=(1, 7), L=2) == [0, 1, 2]
    assert read("id,score\n1,7\n2,4", "score", scale=(1, 7)) == [1, 0.5]
    assert read("−3\n12", L=None) == [-3, 12]


def test_flags_settle_an_ambiguous_file(read):
    assert read("1,5\n2,5", decimal=",", L=10) == [1.5, 2.5]
    assert read("1,5\n2,5", 2, delimiter=",", L=10) == [5, 5]
    assert read("x\n1.250\n2.500", decimal=".", L=5000) == [1.25, 2.5]


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("1,5\n2,5", {"L": 10}, "row 1: '1,5' may be one number or two columns.*--decimal"),
        ("x\n1.250\n2.500", {"L": 5000}, "row 2: '1.250' may be a decimal or 1250"),
        ("a;b\nx;0,5\ny;0.5", {}, "row 3: '0.5' does not use the decimal mark"),
        ("a,b\n0.1,0.2", {}, "--column .*'a', 'b'"),
        ("a,b\n0.1,0.2", {"column": "c"}, "no column 'c'; row 1 names 'a', 'b'"),
        ("a,b\n0.1,0.2", {"column": 3}, "no column 3"),
        ("a,A\n0.1,0.2", {"column": "a"}, "two columns"),
        ("a,b\n1,0.1\n\n2,\n3,0.3", {"column": "b"}, "row 4: the opinion is missing"),
        ("a,b\n1,\n2,0.2\n3,0.3", {"column": 2}, "row 2: the opinion is missing"),
        ("1,oops\n2,0.2\n3,0.3", {"column": 2}, "row 1: 'oops' is not a number"),
        ("a,b\nx,oops\ny,0.2\nz,0.3", {"column": "b"}, "row 2: 'oops'"),
        ("a,b\n1,0.1\n2,0,2\n3,0.3\n4,0.4", {"column": "b"}, "row 3 has 3 cells"),
        ("a b c\n1 0.1 0\n0.2 0\n3 0.3 0", {"column": "b"}, "row 3 has 2 cells"),
        ("a,b\n1,0.1\n2,0.2\nTotal,0.3", {"column": "b"}, "row 4 is a 'Total'"),
        ('a,b\n"x,0.1\ny,0.2', {"column": "b"}, "row 2 .* quotes"),
        ('x\n0.1\n""\n0.3', {}, "row 3: the opinion is missing"),
        ("NA\n0.2\n0.3", {}, "row 1: 'NA' is not a number"),
        ("0.1x\n0.2\n0.3", {}, "row 1: '0.1x' is not a number"),
        ("x\nrefused\n0.2", {}, "row 2 .*header or a bad row"),
        ("x\n0.1\n#N/A\n0.2", {}, "row 3: '#N/A'"),
        ("x\n0.1\n1_0", {}, "row 3: '1_0'"),
        ("x\n0.1\n1e999", {}, "row 3: inf is not a finite"),
        ("x\n1\n4\n7", {}, r"row 3: 4.0 is outside \[0, 1\].*--scale"),
        ("x\n1\n99", {"scale": (1, 7)}, r"row 3: 99.0 is outside \[1, 7\]"),
        ("1", {"scale": (7, 1)}, "low to high"),
        ("x\n" + "0.5\n" * 5000 + "?", {}, "row 5002"),
        ("", {}, "no column of numbers"),
        ("opinion\n", {}, "no column of numbers"),
        (b"PK\x03\x04", {}, "workbook"),
        (bytes(range(1, 256)), {}, "neither .npy nor text"),
        (b"\x93NUMPY\x01\x00", {}, "not a whole .npy"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals_name_the_row_and_the_way_out(read, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(text, **keywords)


def test_npy(tmp_path):
    path = tmp_path / "x.npy"
    np.save(path, np.float32([0.25, 0.5]))
    assert_array_equal(hk.read_opinions(path), [0.25, 0.5])
    np.save(path, [[9, 1], [9, 7]])
    assert_array_equal(hk.read_opinions(path, 2, scale=(1, 7)), [0, 1])
    for array, message in [
        (np.zeros((2, 2)), "--column"),
        ([0.5, np.nan], "row 2: nan"),
        (np.array([{}]), "not a whole .npy"),
        (["a"], "real numbers"),
    ]:
        np.save(path, array)
        with pytest.raises(ValueError, match=message):
            hk.read_opinions(path)


def test_a_folder_is_not_read(tmp_path):
    with pytest.raises(ValueError, match="not a regular file"):
        hk.read_opinions(tmp_path)
