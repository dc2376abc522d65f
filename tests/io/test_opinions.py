import itertools
import random
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hkfast as hk
from hkfast.io.opinions import data_rows, text_tables

OPINIONS = [0.25, 1, 0.125, 0, 0.7]
SAMPLES = Path(__file__).parents[1] / "data" / "opinions"
FOUR = [0.25, 0.5, 0.9, 0.75]
AGREEMENT = ["Disagree", "Don't mind", "Strongly agree"]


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
        ("x\n0.5\n\x1b[31m0.7\x1b[0m", {}, "row 3 holds terminal colour codes"),
        ("0.5\n0.7\0", {}, "row 2 holds a NUL"),
        ("0.5\n0.7\n" + "\0" * 100, {}, "row 3 holds a NUL"),
        ("```csv\na,b\n1,0.5\n```", {"column": "b", "missing": "drop"}, "row 4 is a Markdown"),
        ("x\n0.5\nNA", {}, "row 3: 'NA' .*missing='drop'"),
        ("x\n0.5\nrefused", {"missing": "drop"}, "row 3: 'refused' .*list it in --missing"),
        ("a,b\n1,NA\n2,.", {"column": "b", "missing": "drop"}, "all 2 rows have a missing answer"),
        ("x\n5\n999\n0", {"scale": (0, 10)}, r"row 3: 999.0 .*--missing \(perhaps 999\)"),
        ("x\nno\nyes", {}, "--levels"),
        ("x\nno\nyes\nhm", {"levels": ["no", "yes"]}, "row 4: 'hm' is not among the levels"),
        ("x\nno\n1", {"levels": ["no", "yes"]}, "row 3: '1' is not among the levels"),
        (",0\n0,0.5\n1,0.7", {"column": 1}, "column 1 holds the rows' names"),
        ('"a" "b"\n"4" 1 0\n"7" 0 1', {"column": 1}, "column 1 holds the rows' names"),
        ("a,b\n1,0,5\n2,0,7", {"column": "b", "L": 9}, "row 2 has 3 cells"),
        ("0.1,a\nx,y\n0.2,b", {"column": "x"}, "no column 'x'"),
        ("x,w\n0.5,1\n0.7,-1", {"weights": "w"}, "row 3: the weight -1 is negative"),
        ("x,w\n0.5,1\n0.7,", {"weights": "w"}, "row 3: the weight is missing"),
        ("x,w\n0.5,0\n0.7,0", {"weights": "w"}, "all zero"),
        ("0.5", {"skip": 10**30}, "no column of numbers below row"),
        ("0.5", {"sheet": 1}, "not an Excel workbook"),
        ("0.5", {"missing": "keep"}, "missing must be 'drop' or a list"),
        ("0.5", {"levels": "a,b"}, "levels must be a list"),
        ("0.5", {"levels": ["a", "A "]}, "different labels"),
        ("0.5", {"levels": ["a", "b"], "missing": ["B"]}, "both levels and missing"),
        ("0.5", {"levels": ["a", "b"], "scale": (0, 1)}, "not both"),
        ("0.5", {"scale": [(0, 1), (0, 2)]}, "one for each column"),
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


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("pandas_series.csv", 2, FOUR),
        ("pandas_series.csv", None, FOUR),
        ("pandas_frame.csv", "0", FOUR),
        ("pandas_2d.csv", ["0", "1"], [[0.25, 0.75], [0.5, 0.9], [0.9, 0.5]]),
        ("numbered_items.csv", "2", [6, 3, 7]),
        ("matlab_row.csv", None, FOUR),
        ("r_write_table.txt", "lr", [3, 7, 5]),
        ("r_write_table.txt", 2, [3, 7, 5]),
        ("r_write_csv_integers.csv", "x", [3, 7, 5]),
        ("r_write_csv_integers.csv", None, [3, 7, 5]),
        ("form_one_question.csv", "lr", [3, 7]),
        ("qualtrics.csv", "Q1", [2, 5, 4]),
        ("qualtrics.csv", 3, [2, 5, 4]),
        ("behaviorspace.csv", "mean_op", FOUR),
        ("multi_select.csv", "lr", [3, 7, 5, 2, 9]),
        ("pipe.txt", "lr", [3, 7]),
        ("cp1250.csv", "lr", [3, 7]),
    ],
)
def test_files_as_common_tools_write_them(name, column, expected):
    assert hk.read_opinions(SAMPLES / name, column, L=None).tolist() == expected


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("country,2020,2021\nA,0.1,0.5\nB,0.2,0.75", 3),
        ("2020\n0.5\n0.75", None),
        ("id,1,2\n7,0.1,0.5\n9,0.2,0.75", 3),
        (",0.1,0.2\n0,0.1,0.5\n1,0.2,0.75", 3),
        (",0\nAnn,0.5\nBob,0.75", None),
        ("id,media,x\n1,2;3;4,0.5\n2,1;5,0.75", "x"),
        ("1,a;b,0.5\n2,c;d,0.75", 3),
        ("id|name|x\n1|Lee, A|0,5\n2|Ray, B|0,75", "x"),
        ('id,x,note\n1,0.5,"a;\nb;1\nc;2\nd;3"\n2,0.75,', "x"),
        ("名前,x\n表,0.5\n能,0.75".encode("shift_jis"), "x"),
    ],
)
def test_other_files_of_those_kinds(read, text, column):
    assert read(text, column) == [0.5, 0.75]


@pytest.mark.parametrize(
    ("text", "column", "first"),
    [
        ("0\n0.5\n0.75", None, 0),
        ("0,1\n0.1,0.5\n0.2,0.75", 2, 1),
        ("a,1.0,2.0\nb,0.5,3\nc,0.75,4", 2, 1),
        ("a,1,2\nb,0.5,3\nc,0.75,4", 2, 1),
        ("id,17,40\n1,0.5,3\n2,0.75,4", 2, 17),
    ],
)
def test_skip_settles_whether_numbers_are_a_header(read, text, column, first):
    with pytest.warns(UserWarning, match="row 1 .*--skip 1 if it is a header, or --skip 0"):
        assert read(text, column, L=None) == [first, 0.5, 0.75]
    assert read(text, column, L=None, skip=0) == [first, 0.5, 0.75]
    assert read(text, column, L=None, skip=1) == [0.5, 0.75]


def test_skipped_rows_may_name_the_columns(read):
    text = "age,x\nYour age?,Your view?\n30,0.5\n40,0.75"
    with pytest.warns(UserWarning, match="run on to row 2.*--skip 2"):
        assert read(text, "x") == [0.5, 0.75]
    assert read(text, "x", skip=2) == [0.5, 0.75]
    assert read('"A" title; 5\nx\n0.5\n0.75', "x", skip=1) == [0.5, 0.75]
    assert hk.read_opinions(SAMPLES / "behaviorspace.csv", "5", skip=6).tolist() == FOUR


@pytest.mark.parametrize(
    ("text", "column", "expected", "message"),
    [
        ("0.5,0.75,1", 1, [0.5], "one row was read as one agent"),
        ("x y\na 0.5 1\nb 0.75 0", "x", [0.5, 0.75], "taken as row names"),
        ("Survey, wave 2\n8,5\n9,5", 1, [8, 9], "may be one number below a title"),
        ("x\n80\n999\n15\n50", "x", [80, 999, 15, 50], "--missing=999$"),
        ("x\n-9\n1\n2\n3\n5\n77\n88", "x", [-9, 1, 2, 3, 5, 77, 88], "--missing=-9,77,88$"),
    ],
)
def test_doubts_are_voiced(read, text, column, expected, message):
    with pytest.warns(UserWarning, match=message):
        assert read(text, column, L=None) == expected


@pytest.mark.parametrize("values", [range(-3, 4), range(1, 10), range(1, 100), [15, 50, 80, 99]])
def test_the_ends_of_a_scale_do_not_look_like_codes(read, values):
    assert read("\n".join(map(str, ["x", *values])), L=None) == list(values)


def test_missing_answers_are_left_out_and_counted(read):
    with pytest.warns(UserWarning, match="left out 2 of 4 rows"):
        assert read((SAMPLES / "missing_na.csv").read_text(), "lr", L=10, missing="drop") == [3, 7]
    text = "a,b\nRefused,1\n1,2\n99.0,3\n\n3,nan\n4,.\n5, \n6,7"
    with pytest.warns(UserWarning, match="left out 5 of 7 rows"):
        assert read(text, ["a", "b"], L=10, missing=[99, "refused"]) == [[1, 2], [6, 7]]
    with pytest.warns(UserWarning, match="left out 1 of 2 rows"):
        assert read("NA\n0.5", missing="drop") == [0.5]
    assert read("x\n0.5", missing="drop") == [0.5]


def test_a_scale_for_each_column():
    found = hk.read_opinions(SAMPLES / "two_scales.csv", ["lr", "eu"], scale=[(0, 10), (1, 7)])
    assert found.tolist() == [[0, 0], [1, 1], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("form", "header", "column"),
    [("{1}", "", None), ("{1}", "My view", None), ("{},{}", "id,q", None), ("{};{}", "id;q", "q")],
)
def test_labels(read, form, header, column):
    answers = ["  DISAGREE", "strongly  agree ", "Don\u2019t mind", "Strongly agree"]
    text = "\n".join([header, *itertools.starmap(form.format, enumerate(answers))])
    assert read(text, column, levels=AGREEMENT, L=2) == [0, 2, 1, 2]


def test_labels_may_be_numbers_or_look_like_gaps(read):
    assert read("x\n1\n5\n2.0", levels=[5, 2, 1]) == [1, 0, 0.5]
    assert read("x\nNone\nAverage\nN/A", levels=["n/a", "none", "average"]) == [0.5, 1, 0]


def test_an_average_answer_is_no_summary_row(read):
    assert read("a,b\nAverage,Good\nGood,Average", "b", levels=["average", "good"]) == [1, 0]


def test_weights_resample_the_rows(read):
    assert read("x,w\n0.9,2\n0.1,0\n0.5,1\n0.3,1", weights="w") == [0.9, 0.9, 0.5, 0.3]
    assert read("x,w\n0.9,0.1\n0.1,0.1\n0.5,0.1", "x", weights=2) == [0.9, 0.1, 0.5]
    with pytest.warns(UserWarning, match="left out 2 of 4"):
        assert read("x,w\n9,5\n1,9\n0,NA\n0,1", "x", weights="w", missing=[9]) == [1, 1]


def test_weighted_shares_are_right_to_one_agent_in_any_order(read):
    found = read("x,w\n" + "0,0.8\n1,1.2\n" * 500, "x", weights="w")
    assert (found.count(0), found.count(1)) == (400, 600)


def test_a_long_file_is_read_to_the_bit_and_its_bad_row_named(read, monkeypatch):
    monkeypatch.setattr(data_rows, "_BLOCK_BYTES", 2**14)
    values = np.random.default_rng(0).random(5000).tolist()
    rows = ["id,x", *(f"{i},{value!r}" for i, value in enumerate(values))]
    rows[2000] = '"two\nlines",' + repr(values[1999]) + "\n"
    assert read("\n".join(rows), "x") == values
    for bad in ["1,2", "1,oops", "1,", "1,0,5", "Total,0.5", '1,"0.5"1']:
        with pytest.raises(ValueError, match=r"row 4503\b"):
            read("\n".join([*rows[:4500], bad, *rows[4500:]]), "x")


ODD_CELLS = [
    *["", " ", "NA", ".", "-nan", "inf", "True", "1e", "1e 5", "0x1", "1_0", "-0", "−1", "1.000"],
    *["0,5", "0.5", "\t1", "1\xa0", '"1"', '"1"1', '"', '""', 'a"b', '"a\nb"', "\n", "\n\n", ";"],
    *["Total", "\xa0sum: ", "```", "99.0", "DK"],
]


@pytest.mark.parametrize("delimiter", "; ")
@pytest.mark.parametrize("odd", ODD_CELLS)
def test_pandas_agrees_with_the_csv_module(read, monkeypatch, recwarn, delimiter, odd):
    def outcome(first_block):
        monkeypatch.setattr(data_rows, "_FIRST_BLOCK_BYTES", first_block)
        try:
            return repr(read(text, "x", L=None, missing=missing))
        except ValueError as error:
            return str(error)

    monkeypatch.setattr(text_tables, "_SAMPLE_ROWS", 4)
    monkeypatch.setattr(data_rows, "_BLOCK_BYTES", 12)
    choose = random.Random(odd + delimiter).choice
    for names, place in [(["x"], 0), (["a", "x"], 0), (["a", "x"], 1)]:
        answer = choose(["3", "0,25" if delimiter == ";" else "0.25"])
        rows = [names, *(["Zoë", answer][-len(names) :] for _ in range(8))]
        rows[6][place] = odd
        end, missing = choose(["\n", "\r\n", delimiter + "\n"]), choose([None, [99, "DK"]])
        text = "".join(delimiter.join(row) + end for row in rows)
        assert outcome(1) == outcome(len(text)), text


def test_npy(tmp_path):
    path = tmp_path / "x.npy"
    np.save(path, np.float32([0.25, 0.5]))
    assert_array_equal(hk.read_opinions(path), [0.25, 0.5])
    np.save(path, [[9, 1], [9, 7]])
    assert_array_equal(hk.read_opinions(path, 2, scale=(1, 7)), [0, 1])
    np.save(path, [[0.25, 0.5]])
    assert_array_equal(hk.read_opinions(path), [0.25, 0.5])
    np.save(path, np.float32([0.25, np.nan, 9.9]))
    with pytest.warns(UserWarning, match="left out 2 of 3"):
        assert_array_equal(hk.read_opinions(path, missing=[9.9]), [0.25])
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


def test_skip_is_not_advised_below_an_answer(read):
    with pytest.raises(ValueError, match="row 3: 'oops'") as refusal:
        read("id,x\n7,0.5\n8,oops\n9,0.25\n3,0.5", "x")
    assert "--skip" not in str(refusal.value)


def test_skip_ends_the_header(read):
    with pytest.raises(ValueError, match="row 2: 'dunno'"):
        read("x,y\ndunno,dunno\n0.5,0.5\n0.25,0.75", "x", skip=1)


def test_a_column_of_ids_does_not_pass_for_opinions_in_silence(read):
    with pytest.warns(UserWarning, match="column 1 only counts the rows"):
        read("id,q\n1,yes\n2,no\n3,no", scale=(1, 7))


@pytest.mark.parametrize("name", ["average_in_column_2.csv", "table_starts_in_B.xlsx"])
def test_a_summary_row_labelled_beyond_column_1(name):
    with pytest.raises(ValueError, match="row 5 is a 'Average', not an agent"):
        hk.read_opinions(SAMPLES / name, "q", scale=(1, 5))


@pytest.mark.parametrize(
    "text",
    [
        "q,name\n1,a\n5,b\n3,Mean",
        "id,name,q\n1,a,1\n2,b,5\n3,MEAN:,3",
        ",name,q\n,a,1\n,Mean,5\n,Mean,3",
    ],
)
def test_a_possible_summary_row_gives_a_warning(read, text):
    with pytest.warns(UserWarning, match="row [34] has .* in column 2, but was read as an agent"):
        assert read(text, "q", L=5) == [1, 5, 3]


def test_average_may_answer_another_question(read):
    assert read("id,health,q\n1,Average,1\n2,Good,5\n,Average,3", "q", L=5) == [1, 5, 3]


@pytest.mark.parametrize("answer", ["a", "Average"])
def test_a_summary_row_deep_in_a_long_file(read, answer):
    rows = [f"7,{answer},0.5"] * 2000
    with pytest.raises(ValueError, match="row 2002 is a 'Total'"):
        read("\n".join(["id,name,q", *rows, ",Total,0.7", *rows]), "q")


@pytest.mark.parametrize("margin", [",", ",,,"])
def test_empty_columns_on_the_left_change_nothing(read, margin):
    def shifted(text):
        return "\n".join(margin + line for line in text.split("\n"))

    assert read(shifted(",x\n0,0.5\n1,0.75")) == [0.5, 0.75]
    assert read(shifted(",0\n0,0.5\n1,0.75"), len(margin) + 2) == [0.5, 0.75]
    with pytest.warns(UserWarning, match=f"column {len(margin) + 1} only counts the rows"):
        read(shifted("id,q\n1,yes\n2,no\n3,no"), scale=(1, 7))


def test_fractions_on_a_scale_of_100_give_a_warning(read):
    for values in [[0.2, 0.55], [55, 0.2, 90], [0, 1, 1]]:
        with pytest.warns(UserWarning, match="fractions of 1"):
            assert read("\n".join(map(str, ["x", *values])), L=100) == values
    assert read("x\n0.5\n1\n37.5\n80.25", L=100) == [0.5, 1, 37.5, 80.25]
