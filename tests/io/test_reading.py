"""The bundled data, saved as people save files, give the clean table or a message that names the cause."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diallel as dl
from tests.support import shared

MICE = dl.datasets.load("mice")


def read(content, **options):
    return dl.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("sep", [",", ";", "\t", "|", " "])
@given(
    name=st.sampled_from(dl.datasets.names()),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    decimal=st.sampled_from(".,"),
    missing=st.sampled_from([".", "*", "-", "NA"]),
    title=st.sampled_from(["", "Diallel\n\n", "# sown in May, by hand; 2 reps\n", "Trial 2024\nSite: north\n"]),
    index=st.booleans(),
    quoting=st.sampled_from([0, 1]),
)
def test_text_files(sep, name, encoding, ending, decimal, missing, title, index, quoting):
    data = dl.datasets.load(name)
    data.isetitem(-1, data.iloc[:, -1].where(data.index != 3))
    lines = data.to_csv(
        sep=sep, decimal=decimal, na_rep=missing, index=index and sep != " ", quoting=quoting
    ).splitlines()
    text = title + "\n".join([*lines[:5], "", sep * 3, *lines[5:], "", ""])
    pd.testing.assert_frame_equal(read(text.replace("\n", ending).encode(encoding)), data)


def test_a_workbook():
    rows = [[None, *row] for row in [MICE.columns.tolist(), *MICE.to_numpy().tolist()]]
    rows[4][-1], rows[5][-1] = "*", str(rows[5][-1])
    content = workbook(notes=[["Read me"]], data=[["Mice of 1994"], [], *rows])
    pd.testing.assert_frame_equal(read(content), MICE.assign(tail_length=MICE["tail_length"].where(MICE.index != 3)))
    with pytest.warns(dl.DataWarning, match="'a', 'b' all hold tables"):
        read(workbook(a=rows, b=rows[:9]))
    assert len(read(workbook(a=rows, b=rows[:9]), sheet="b")) == 8
    with pytest.raises(dl.DiallelError, match="no sheet 'Data'. Did you mean 'data'"):
        read(content, sheet="Data")


def test_merged_cells():
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(data=[["f", "m", "y"], ["A", "B", 1.5], [None, "C", 2.5], ["B", "C", 3]]))
    )
    book.active.merge_cells("A2:A3")
    book.save(file := io.BytesIO())
    assert list(read(file.getvalue())["f"]) == ["A", "A", "B"]


@pytest.mark.parametrize(
    "labels", [["007", "7", "010"], ["171_11", "17_111", "1"], ["1E2", "100", "2E2"], ["1-2", "TRUE", "None"]]
)
def test_labels_stay_as_typed(labels):
    rows = [["f", "m", "y"], *([label, "A", 1.5] for label in labels)]
    for content in ("\n".join(",".join(map(str, row)) for row in rows), workbook(data=rows)):
        assert list(read(content)["f"]) == labels


def test_labels_that_would_merge_or_vanish():
    with pytest.warns(dl.DataWarning, match="'1.1', '1.10'"):
        assert read("f,m,y\n" + "1.1,A,2\n1.10,A,3\n" * 2)["f"].nunique() == 2
    with pytest.warns(dl.DataWarning, match="'f', 'm' is kept as labels"):
        assert list(read("f,m,y\n1.1,1.10,2\n1.1,1.10,3").iloc[0]) == ["1.1", "1.10", 2]
    assert list(read("f,m,y\nNA,NB,2\nNB,NC,3", labels=["f"])["f"]) == ["NA", "NB"]


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "Müller-Précoce"),
        ("latin-1", "Saë Lövä-Giçsâbä"),
        ("gbk", "中国的玉米品种"),
        ("cp1251", "Безостая Мироновская"),
        ("cp932", "コシヒカリ"),
    ],
)
def test_code_pages(encoding, label):
    content = f"f,m,y\n{label},B,1.5\nB,C,2.5\n".encode(encoding)
    with pytest.warns(dl.DataWarning, match="not UTF-8.*encoding="):
        assert read(content)["f"][0] == label
    assert read(content, encoding=encoding)["f"][0] == label


def test_a_parent_in_two_encodings_is_one_parent():
    with pytest.warns(dl.DataWarning, match="not UTF-8"):
        assert set(read("f,m,y\nPeña,B,1.5\n".encode() + "Peña,C,2.5".encode("cp1252"))["f"]) == {"Peña"}
    with pytest.warns(dl.DataWarning, match="not UTF-8"):
        assert read(b"f,m,y\nSa\xeb " + "Lövä,B,1.5".encode())["f"][0] == "Saë Lövä"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('f,m,y\nA,B,"1,234.5"\nA,C,7', [1234.5, 7]),
        ("f;m;y\nA;B;1.234,5\nA;C;7", [1234.5, 7]),
        ("f;m;y\nA;B;1 234,5\nA;C;−7", [1234.5, -7]),
        ("f;m;y\nA;B;1,234\nA;C;2,345", [1.234, 2.345]),
        ("f;m;z;y\nA;B;0,5;1.234\nA;C;1;987", [1234, 987]),
        ("f,m,y\nA,B,16.763\nA,C,150", [16.763, 150]),
        ("Maize, diallel, 2024\nf,m,y\nA,B,3\nA,C,4", [3, 4]),
        ("Maize, diallel, north\nf,m,y\nA,B,3\nA,C,4", [3, 4]),
        ("f,m,y\nA,B,NA\nA,C,4", [np.nan, 4]),
        ("sep=;\nf;m;y\nA;B;1\nA;C;2", [1, 2]),
        ('"f" "m" "y"\n"1" "A" "B" 1.5\n"2" "A" "C" 2', [1.5, 2]),
        ("f   m     y\nA   B   1.5\n A  C  12.0\n", [1.5, 12]),
        ("f , m , y \nA , B , 1.5 \nf , m , y \nA , C , #DIV/0!", [1.5, np.nan]),
    ],
)
def test_numbers(text, values):
    table = read(text)
    np.testing.assert_array_equal(table["y"], values)
    assert list(table["m"]) == ["B", "C"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('f,m,y\nA,B,"1,234"\nA,C,987', "'1,234' could set off decimals or thousands"),
        ("f;m;y\nA;B;1.234\nA;C;2.345", "decimal="),
        ("f,m,y\nA,B,1,5\nA,C,2,5", "Line 2 has 4 fields"),
        ("plot,f,m,y\n1,A,B,1,5\n2,A,C,2,5", "Line 2 has 5 fields"),
        ("f,m,y,y\nA,B,1,2", "Two columns are named 'y'"),
        ("A,B,1.5\nA,C,2.5\nB,C,1.0", "Line 1 holds data"),
        ('f,m,y\nA,"B,1\nA,C,2', "Line 2 has a quotation mark"),
        ("f,m,y\n", "no data below"),
        ("", "no table"),
        (b"PK\x03\x04 cut short", "not a workbook"),
    ],
)
def test_what_is_ambiguous_is_refused(content, message):
    with pytest.raises(dl.DiallelError, match=message):
        read(content)


def test_what_is_left_out_is_reported():
    header, *lines = MICE.to_csv(index=False).splitlines()
    with pytest.warns(dl.DataWarning, match="Line 2, 101 holds no data"):
        pd.testing.assert_frame_equal(read("\n".join([header, ",,,g,mm", *lines, "Source: the paper,,,,"])), MICE)
    with pytest.warns(dl.DataWarning, match="Line 2 holds no data"):
        pd.testing.assert_frame_equal(read("\n".join([header, "id,no,code,(g),mm", *lines])), MICE)
    assert len(read("f,m,y\nA,B,dead\n" + "A,C,3\n" * 8)) == 9
    with pytest.warns(dl.DataWarning, match="'weight' is kept as text, because of 'dead'.*line 100"):
        read("\n".join([header, *lines, "1,2,male,dead,70"]))
    assert read("\n".join([header, *lines, "1,2,male,dead,-9"]), na_values=["dead", -9]).iloc[-1, -2:].isna().all()


def test_paths_and_compression(tmp_path):
    (tmp_path / "mice.xls").write_bytes(gzip.compress(MICE.to_csv(index=False).encode()))
    pd.testing.assert_frame_equal(dl.read(tmp_path / "mice.xls"), MICE)


@pytest.mark.parametrize("name", ["carrot.csv", "teosinte.csv", "flu.csv", "coelho.txt"])
def test_field_files_as_pandas_reads_them(name):
    path = shared(f"data/field/{name}")
    pd.testing.assert_frame_equal(dl.read(path), pd.read_csv(path, sep="\t" if name.endswith("txt") else ","))
