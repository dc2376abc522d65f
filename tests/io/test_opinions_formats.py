import bz2
import gzip
import io
import lzma
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import hkfast as hk
from hkfast.support import machine

SAMPLES = Path(__file__).parents[1] / "data" / "opinions"
TEXT = b"id,x\n1,0.5\n2,0.75\n"
LABELS = {1: "Left", 2: "Centre", 3: "Right", 9: "Refused"}
SURVEY = pd.DataFrame(
    {"name": list("abcd"), "x": [0.1 + 0.2, 1.0, None, 0.125], "lr": [3, 9, 1, 2]}
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "survey"  # no suffix, as none is needed


def zipped(*contents, names=("survey.csv", "__MACOSX/._survey.csv", "codebook.txt")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in zip(names, contents, strict=False):
            archive.writestr(name, content)
    return file.getvalue()


def labelled(frame):
    return frame.assign(lr=pd.Categorical(frame["lr"].map(LABELS)))


WRITERS = {
    "Excel": lambda path: labelled(SURVEY).to_excel(path, index=False, engine="openpyxl"),
    "Stata": lambda path: SURVEY.to_stata(path, write_index=False, value_labels={"lr": LABELS}),
    "new Stata": lambda path: labelled(SURVEY).to_stata(path, version=118),
    "SPSS": lambda path: pyreadstat.write_sav(
        SURVEY, str(path), variable_value_labels={"lr": LABELS}
    ),
    "Parquet": lambda path: labelled(SURVEY).to_parquet(path),
}


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(data, b"")]
)
def test_compressed_files(path, pack):
    path.write_bytes(pack(TEXT))
    assert hk.read_opinions(path, "x").tolist() == [0.5, 0.75]
    WRITERS["Stata"](path)
    path.write_bytes(pack(path.read_bytes()))
    with pytest.warns(UserWarning, match="9 is labelled 'Refused'"):
        assert hk.read_opinions(path, "lr", L=10).tolist() == [3, 9, 1, 2]
    path.write_bytes(pack(TEXT)[:-5])
    with pytest.raises(ValueError, match="cannot be unpacked"):
        hk.read_opinions(path, "x")


def test_archives_of_several_files_are_refused(path):
    path.write_bytes(zipped(TEXT, b"", b""))
    with pytest.raises(ValueError, match="archive of 2 files .*'codebook.txt'"):
        hk.read_opinions(path)
    with tarfile.open(path, "w:gz") as archive:
        archive.add(__file__, "survey.csv")
    with pytest.raises(ValueError, match="unpack it first"):
        hk.read_opinions(path)


def test_a_small_file_that_would_fill_the_memory_is_refused(path, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 10**8)
    path.write_bytes(gzip.compress(b"0\n" * 2**19) * 1000)
    with pytest.raises(ValueError, match="GB of memory"):
        hk.read_opinions(path)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 0.5
    book.create_sheet().append([0.25])
    book.save(path)
    with pytest.raises(ValueError, match="would fill the memory"):
        hk.read_opinions(path)
    assert hk.read_opinions(path, sheet=2).tolist() == [0.25]


@pytest.mark.parametrize("kind", WRITERS)
def test_formats(path, kind):
    WRITERS[kind](path)
    with pytest.warns(UserWarning, match="left out 1 of 4"):
        found = hk.read_opinions(path, " X", missing="drop")
    assert found.tolist() == [0.3 if kind == "Excel" else 0.1 + 0.2, 1, 0.125]
    with pytest.warns(UserWarning, match="left out 1 of 4"):
        found = hk.read_opinions(
            path, "lr", levels=["left", "centre", "right"], missing=["refused"]
        )
    assert found.tolist() == [1, 0, 0.5]
    with pytest.raises(ValueError, match=f"row {3 + (kind == 'Excel')}: .*missing='drop'"):
        hk.read_opinions(path, "x")
    with pytest.raises(ValueError, match="no column 'y'.*'name', 'x', 'lr'"):
        hk.read_opinions(path, "y")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="it cannot be (read|unpacked) as"):
        hk.read_opinions(path, "x")


@pytest.mark.parametrize(
    ("kind", "library"),
    [("Excel", "python_calamine"), ("Parquet", "pyarrow")],
)
def test_a_lacking_reader_names_the_extra(path, monkeypatch, cli, kind, library):
    WRITERS[kind](path)
    monkeypatch.setitem(sys.modules, library, None)
    status, _, err = cli("classic --R 0.1 --from survey --column x")
    assert status == 2
    assert f"needs {library}; pip install 'hkfast[formats]'" in err


def test_a_file_that_would_crash_the_spss_reader(path):
    WRITERS["SPSS"](path)
    data = bytearray(path.read_bytes())
    data[212] = 255  # a numeric variable becomes a long string
    path.write_bytes(data)
    with pytest.raises(ValueError, match="cannot be read as SPSS"):
        hk.read_opinions(path, "x")


def test_a_lone_numeric_column_needs_no_name(path):
    pd.DataFrame({"name": ["a", "b"], "x": [0.5, 0.75]}, index=[7, 3]).to_parquet(path)
    assert hk.read_opinions(path).tolist() == [0.5, 0.75]


def test_sheets(path, cli):
    book = openpyxl.Workbook()
    wave = book.create_sheet("Wave 2")
    for row in [[], ["A title\non two lines"], [], ["id", "x"], [1, 1.125], [], [2, 7]]:
        wave.append([None, *row])
    book.save(path)
    assert hk.read_opinions(path, "x", L=10).tolist() == [1.125, 7]
    book.active.append([0.5])
    book.save(path)
    assert hk.read_opinions(path, "x", L=10).tolist() == [1.125, 7]
    assert hk.read_opinions(path, sheet=1).tolist() == [0.5]
    with pytest.raises(ValueError, match="row 7: 7.0 is outside"):
        hk.read_opinions(path, "x", sheet="wave 2", L=2)
    with pytest.raises(ValueError, match="'Sheet', 'Wave 2'; choose one with --sheet"):
        hk.read_opinions(path)
    assert "no sheet '3'" in cli("classic --R 0.1 --from survey --sheet 3")[2]


def test_an_old_workbook():
    assert hk.read_opinions(SAMPLES / "excel_97.xls", "lr", L=10).tolist() == [3, 7.5]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_missing_takes_a_code_or_its_label(tmp_path, suffix):
    import pyreadstat

    frame, path = pd.DataFrame({"q": [1, 8, 2, 9]}), tmp_path / f"survey.{suffix}"
    labels = {"q": {1: "No", 2: "Yes", 8: "Don't know", 9: "Refused"}}
    if suffix == "dta":
        frame.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    for how, expected in [({"L": 10}, [1, 2]), ({"levels": ["No", "Yes"]}, [0, 1])]:
        with pytest.warns(UserWarning, match="left out 2 of 4"):
            assert (
                hk.read_opinions(path, "q", missing=["don't know", 9], **how).tolist() == expected
            )


@pytest.mark.parametrize(
    ("name", "keywords", "expected"),
    [
        ("decimals.parquet", {"column": "x"}, [0.125, 0.5]),
        ("latin1_label.sav", {"column": "q", "scale": (1, 3)}, [0, 0.5, 1]),
        ("portable.por", {"column": "Q", "scale": (1, 3)}, [0, 0.5, 1]),
        ("float32.dta", {"scale": (0, 0.3)}, [0, 0.1 / 0.3, 0.2 / 0.3, 1]),
        ("weights.xlsx", {"column": "x", "weights": "w"}, [0.1, 0.2, 0.3]),
        ("strict.xlsx", {}, [0.1, 0.2, 0.3]),
        ("overstated_size.xlsx", {}, [0.1, 0.2, 0.3]),
    ],
)
def test_unusual_but_valid_files(name, keywords, expected):
    assert hk.read_opinions(SAMPLES / name, **keywords).tolist() == expected


@pytest.mark.parametrize(
    ("name", "keywords", "expected", "message"),
    [
        ("percent.xlsx", {"column": "q", "L": 100}, [0.2, 0.55, 0.9], "20% as 0.2.*--scale 0 1$"),
        ("error_cell.xls", {}, [0.2, 0.9], "row 3 was skipped as empty"),
        ("error_cell.xlsx", {"column": "q", "missing": "drop"}, [1], "left out 1 of 2"),
        (
            "labelled_code.dta",
            {"column": "q", "scale": (0, 100)},
            [0, 0.5, 0.85, 0.98],
            '98 is labelled "Don\'t know".*--missing=98',
        ),
        (
            "repeated_label.dta",
            {"column": "q", "levels": ["No", "Maybe", "Yes"], "missing": ["No answer"]},
            [0, 0.5, 1],
            "left out 2 of 5",
        ),
    ],
)
def test_files_that_give_a_warning(name, keywords, expected, message):
    with pytest.warns(UserWarning, match=message):
        assert hk.read_opinions(SAMPLES / name, **keywords).tolist() == expected


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("formulas.xlsx", {"missing": "drop"}, "formula in cell A3 has no stored value"),
        ("placeholder_zeros.xlsx", {}, "formula in cell A3 has no stored value"),
        ("error_cell.xlsx", {"column": "q"}, "row 3: '#DIV/0!' is an error cell"),
        ("decimals.parquet", {"L": None}, "several columns of numbers.*'id', 'x'"),
    ],
)
def test_files_that_are_refused(name, keywords, message):
    with pytest.raises(ValueError, match=message):
        hk.read_opinions(SAMPLES / name, **keywords)


def test_formulas_with_stored_values_are_read(path):
    with zipfile.ZipFile(SAMPLES / "formulas.xlsx") as source:
        names = source.namelist()
        parts = [source.read(name).replace(b"<v />", b"<v>0.25</v>") for name in names]
    path.write_bytes(zipped(*parts, names=names))
    assert hk.read_opinions(path).tolist() == [0.1, 0.25, 0.3, 0.25]


def test_only_labels_for_no_answer_give_a_warning(path):
    labels = {0: "Cold", 50: "Neutral", 77: "77", 88: "Weiß nicht", 99: "Warm"}
    frame = pd.DataFrame({"q": list(labels)})
    pyreadstat.write_sav(frame, str(path), variable_value_labels={"q": labels})
    with pytest.warns(UserWarning, match="88 is labelled 'Weiß nicht'") as caught:
        assert hk.read_opinions(path, L=99).tolist() == list(labels)
    assert len(caught) == 1


def test_32_bit_floats_are_rounded_only_to_fit_the_scale(path):
    pd.DataFrame({"x": np.float32([0.1, 0.3])}).to_parquet(path)
    assert hk.read_opinions(path).tolist() == np.float32([0.1, 0.3]).tolist()
    assert hk.read_opinions(path, L=0.3).tolist() == [0.1, 0.3]
    with pytest.raises(ValueError, match="row 2: 0.3 is outside"):
        hk.read_opinions(path, L=0.29)


def test_numbers_stored_as_text_are_not_passed_over_silently(path):
    pd.DataFrame({"id": [1, 2], "x": ["0.5", "0.75"]}).to_parquet(path)
    with pytest.warns(UserWarning, match="'x' was not read"):
        assert hk.read_opinions(path, L=None).tolist() == [1, 2]


def test_stata_needs_no_extra():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert any(name.startswith("pyreadstat") for name in project["project"]["dependencies"])


def test_stata_integers_with_a_missing_value_count_as_numbers(path):
    pd.DataFrame({"id": [1, 2], "q": pd.array([3, None], "Int8")}).to_stata(path, write_index=False)
    with pytest.raises(ValueError, match="several columns of numbers"):
        hk.read_opinions(path, L=None)
