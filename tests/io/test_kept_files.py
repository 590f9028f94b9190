"""Files as people keep them give the clean table, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import diallel as dl
from tests.io.test_reading import read, workbook

CLEAN = pd.DataFrame(
    [(f, m, rep) for f in "ABCD" for m in "ABCD" if f <= m for rep in (1, 2, 3)], columns=["female", "male", "rep"]
).assign(y=np.random.default_rng(0).normal(6, 1, 30).round(2))
TEXT = CLEAN.to_csv(index=False)
HEADER, *LINES = TEXT.splitlines()
ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]
WIDE = "".join(f"{f},{m},{a},{b}\n" for f, m, a, b in zip("AABC", "BCCD", [5.1, 6, 7, 6], [4, 5.5, 6, 7], strict=True))


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(content, edit):
    book = openpyxl.load_workbook(io.BytesIO(content))
    edit(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("mark", [-999, -999.0, "-999", "-999.0"])
@pytest.mark.parametrize("cell", ["-999", "-999.0", "-999.00", "-9.99e2"])
def test_missing_numbers_are_compared_as_numbers(mark, cell):
    assert read(f"{TEXT}A,B,1,{cell}", na_values=[mark])["y"].isna().sum() == 1
    european = f"{TEXT}A,B,1,{cell}".replace(",", ";").replace(".", ",")
    assert read(european, na_values=mark)["y"].isna().sum() == 1


@pytest.mark.parametrize("error", ["#REF!", "#NAME?", "#NULL!", "#WERT!", "Err:502"])
def test_spreadsheet_errors(error):
    assert_frame_equal(read(f"{TEXT}A,B,1,{error}").dropna(), CLEAN)


@pytest.mark.parametrize(
    "rows",
    [
        ["A,A,Total,19.6"],
        ["A total,,,19.6"],
        ["Grand mean,,,6.1", "SE,,,0.2", "CV (%),,,9.5", "LSD (0.05),,,1.1"],
        [",Mean,,6.1"],
    ],
)
@pytest.mark.parametrize("place", [3, 30])
def test_totals_are_left_out(rows, place):
    with pytest.warns(dl.DataWarning, match=f"Line {place + 2}.* totals or means .* left out"):
        assert_frame_equal(read("\n".join([HEADER, *LINES[:place], *rows, *LINES[place:]])), CLEAN)


def test_what_may_be_totals_is_kept():
    text = "\n".join([HEADER, *LINES[:3], "Total,B,1,5.5", *LINES[3:]])
    with pytest.warns(dl.DataWarning, match="Line 5 looks like totals.*is kept"):
        assert len(read(text)) == 31
    assert len(read(text, labels=["female"])) == 31
    assert len(read(TEXT + "CD,,1,5.5\nMax,SE,1,6.5")) == 32
    with pytest.warns(dl.DataWarning, match="left out"):
        assert list(read("cross,y\nAB,5.5\nAC,6.5\nCD,6\nMean,6")["cross"]) == ["AB", "AC", "CD"]


@pytest.mark.parametrize("mark", ["do", '"', "〃", "Do"])
def test_ditto_marks(mark):
    text = CLEAN.assign(female=CLEAN["female"].mask(CLEAN["female"].duplicated(), mark)).to_csv(index=False)
    with pytest.warns(dl.DataWarning, match="ditto mark"):
        assert_frame_equal(read(text), CLEAN)
    assert mark in set(read(text, labels=["female"])["female"])


def test_bare_quotation_marks_do_not_join_lines():
    with pytest.raises(dl.DiallelError, match="Line 3 .*ditto"):
        read('f,m,y\nA,B,1.5\n",C,2.5\n",D,3.5\nB,C,1.5')


@pytest.mark.parametrize("name", ["female", "rep"])
def test_labels_on_their_first_row_only(name):
    data = CLEAN.sort_values(name, kind="stable", ignore_index=True)
    with pytest.warns(dl.DataWarning, match=f"'{name}' is empty.*ffill"):
        table = read(data.assign(**{name: data[name].mask(data[name].duplicated())}).to_csv(index=False))
    assert_frame_equal(table.ffill(), data, check_dtype=False)


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("female,male,Yield,\n,,R1,R2", "female male Yield_R1 Yield_R2"),
        ("female,male,Rep,\n,,1,2", "female male Rep_1 Rep_2"),
        ("Trial 1\nf,m,Yield,Yield\n,,I,II", "f m Yield_I Yield_II"),
        (",,2021,2022\nf,m,y,y", "f m 2021_y 2022_y"),
        (",,North,South\nf,m,y,y", "f m North_y South_y"),
        ("Trial,maize,Site,Ibadan\nfemale,male,2021,2022", "female male 2021 2022"),
        ("Trial,maize,Site,Ibadan\nfemale,male,cm,g", "female male cm g"),
        ("female,male,1,2", "female male 1 2"),
        ("f,m,2019,2022", "f m 2019 2022"),
        ("# f,m,a,b", "f m a b"),
        ("f,m,a,b\n---,---,---,---", "f m a b"),
    ],
)
def test_headers(top, names):
    assert_frame_equal(read(f"{top}\n{WIDE}"), pd.read_csv(io.StringIO(WIDE), names=names.split()))


def test_header_lines_by_number():
    assert list(read(f",,Yield,\nf,m,I,II\n{WIDE}", header=[1, 2])) == ["f", "m", "Yield_I", "Yield_II"]
    with pytest.raises(dl.DiallelError, match="header=False"):
        read(TEXT, header=0)


@pytest.mark.parametrize(
    "text",
    [
        "AxA,6.4,6.6\nAxB,5.9,6.7\nBxB,6.7,7.1",
        "AxA,64,NA\nAxB,59,67\nBxB,67,71",
        "##kinship\n3\nA\t1.9\t-0.8\t-1.1\nB\t-0.8\t1.7\t-0.9\nC\t-1.1\t-0.9\t2.0\n",
    ],
)
def test_no_header(text):
    with pytest.raises(dl.DiallelError, match="holds data.*header=False"):
        read(text)
    table = read(text, header=False)
    assert len(table) == 3 and list(table)[:2] == ["column_1", "column_2"]


def test_one_name_too_few():
    with pytest.warns(dl.DataWarning, match="one name fewer.*'cross' holds '6.4'"):
        read("cross\ty\nAxA\t6.4\t192\nAxB\t5.9\t177")
    with pytest.warns(dl.DataWarning, match="one name fewer"):
        read("plot,f,y\n1,A,6.4,1.5\n2,B,5.9,1.7")
    assert list(read('"f","m","y"\n"5","A","B",1.5\n"9","A","C",2').index) == [5, 9]


def test_two_columns_of_one_name():
    with pytest.warns(dl.DataWarning, match="renamed 'notes_2'"):
        table = read("\n".join([f"{HEADER},notes,notes", *(f"{line},a,b" for line in LINES)]))
    assert_frame_equal(table, CLEAN.assign(notes="a", notes_2="b"))


@pytest.mark.parametrize("title", ["The SAS System {}", "Page {} of the trial, 10:3{} Monday"])
def test_titles_of_pages(title):
    pages = [[title.format(k, k), "", HEADER, *LINES[15 * k : 15 * k + 15]] for k in (0, 1)]
    with pytest.warns(dl.DataWarning, match="Line 19 holds no data"):
        assert_frame_equal(read("\n\f".join("\n".join(page) for page in pages).replace(",", "   ")), CLEAN)


def test_a_second_table_is_not_taken_for_titles():
    assert_frame_equal(read(f"{TEXT}\n{TEXT}", header=33), CLEAN)


def test_ratings_and_traits_are_not_totals():
    data = CLEAN.assign(vigour=["good"] * 29 + ["below average"])
    data.insert(0, "trait", ["total yield", "height", "width"] * 10)
    assert_frame_equal(read(data.to_csv(index=False)), data)


def test_full_width_digits():
    assert list(read("f,m,y\nＰ１,B,６．５\nA,C,7").iloc[0]) == ["Ｐ１", "B", 6.5]


def test_percentages():
    assert_frame_equal(read("\n".join([HEADER, *(f"{line}%" for line in LINES)])), CLEAN)
    with pytest.warns(dl.DataWarning, match="kept as text, because of '6.4%'"):
        read(TEXT + "A,B,1,6.4%")


def test_thousands_between_tabs():
    text = "f\tm\ty\nA\tB\t6.400\nA\tC\t5.912"
    with pytest.raises(dl.DiallelError, match="decimal="):
        read(text)
    assert list(read(text, decimal=",")["y"]) == [6400, 5912]


def test_padded_counts_and_padded_labels():
    counts = (CLEAN["y"] * 10).round().astype(int)
    data = CLEAN.assign(y=counts.map("{:03}".format), tag=[f"{k:03}" for k in range(30)], pen=["01", "02"] * 15)
    with pytest.warns(dl.DataWarning, match="'y' is read as numbers"):
        assert_frame_equal(read(data.to_csv(index=False)), data.assign(y=counts))


def test_several_traits_in_one_column():
    long = pd.concat([CLEAN.assign(trait="y", value=CLEAN["y"]), CLEAN.assign(trait="colour", value="red")])
    assert list(read(long.to_csv(index=False))["value"]) == list(long["value"])


def test_hidden_and_descriptive_sheets():
    def hide(book):
        book["old"].sheet_state = "hidden"

    content = edited(workbook(Description=ROWS[:4], old=ROWS[:9], data=ROWS), hide)
    assert_frame_equal(read(content), CLEAN)
    assert len(read(content, sheet="old")) == 8
    with pytest.raises(dl.DiallelError, match="No visible sheet.*sheet="):
        read(edited(workbook(cover=[["Trial"]], old=ROWS), hide))


def test_formulas_without_values():
    with pytest.warns(dl.DataWarning, match="'D32' has no stored value"):
        assert read(workbook(data=[*ROWS, ["A", "B", 1, "=2*3"]]))["y"].isna().sum() == 1


def test_numbers_shown_as_the_labels_beside_them():
    def pad(book):
        for cell in book.active["A"]:
            cell.number_format = "000"

    rows = [["f", "m", "y"], [7, "012", 1.5], [12, "007", 2.5], [230, "007", 3.5]]
    assert list(read(edited(workbook(data=rows), pad))["f"]) == ["007", "012", "230"]


def test_merged_cells_in_open_document():
    def cell(text, more=""):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'

    rows = [cell("m") + cell("f") + cell("y"), cell("B") + cell("A", 'table:number-rows-spanned="2"') + cell(1.5)]
    rows += [cell("C") + "<table:covered-table-cell/>" + cell(2.5), cell("C") + cell("B") + cell(3.5)]
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    xml = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="s">'
        '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<manifest/>"}
    assert list(read(zipped(**parts, **{"content.xml": xml}))["f"]) == ["A", "A", "B"]


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped(**{"t.csv": text, "__MACOSX/._t.csv": ""})]
)
def test_compressed_files(pack):
    content = pack(TEXT.encode())
    assert_frame_equal(read(content), CLEAN)
    with pytest.raises(dl.DiallelError, match="cut short|not a workbook"):
        read(content[:-30])


def test_parquet():
    pytest.importorskip("pyarrow")
    content = CLEAN.to_parquet()
    assert_frame_equal(read(content), CLEAN)
    table = read(content, labels=["rep"], na_values=[CLEAN["y"][0]])
    assert table["rep"][0] == "1" and np.isnan(table["y"][0])
    with pytest.raises(dl.DiallelError, match="cut short"):
        read(content[:-30])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(**{"a.csv": TEXT, "b.csv": TEXT}), "'a.csv', 'b.csv'. Unzip"),
        (b"%PDF-1.7\n", "not a text file.*PDF"),
        (b"<html><table>", "web page"),
        (bytes(range(1, 256)), "not a text file"),
    ],
)
def test_other_kinds_of_file(content, message):
    with pytest.raises(dl.DiallelError, match=message):
        read(content)
