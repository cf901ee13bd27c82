"""The same table, saved in many ways, gives the same numbers or an error with its line."""

import re

import numpy as np
import pytest

from sketchinv_field import text
from sketchinv_field.noise import Noise
from sketchinv_field.numerals import decimal_marks, parse_number
from sketchinv_field.tables import read_table

CLEAN = "site,a,b\nCafé,1.5,-2\nB,0.25,1250.5\n"
VALUES = [[1.5, 0.25], [-2, 1250.5]]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, encoding=None, max_rows=10, **options):
        path = tmp_path / "survey.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        lines = text.read_text(path, encoding)
        table = read_table(lines, {"a", "b"}.__contains__, "a or b", max_rows=max_rows, **options)
        return table, [table.readings(table.find(name)).tolist() for name in "ab"]

    return read


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "combining accent": CLEAN.replace("é", "e\u0301"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CONTINENTAL,
    "decimal commas and tabs": CONTINENTAL.replace(";", "\t").encode("utf-16"),
    "decimal commas and spaces": CONTINENTAL.replace(";", " "),
    "quoted decimal commas": 'site,a,b\nCafé,"1,5",-2\nB,"0,25","1.250,5"\n',
    "capitals and units": CLEAN.replace("a,b", "A (m),B [s]"),
    "row of units": CLEAN.replace("b\n", "b\n,m,s\n"),
    "row of dashes for units": CLEAN.replace("b\n", "b\n,-,-\n"),
    "titles": 'sep=,\nSurvey of a and b, 2" casing\n"unclosed\n\nrows,2\n' + CLEAN,
    "blank rows and remarks": CLEAN.replace("-2\n", "-2\n\n  \n,,\n# lunch\n") + ",,\n\n",
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "repeated header": CLEAN.replace("-2\n", "-2\nsite,a,b\n"),
    "extra columns": 'b,note,site,a,\n-2,"one,\ntwo",Café,1.5,\n1250.5,,B,0.25,\n',
    "typographic": CLEAN.replace("-", "−").replace("1250", "1\u00a0250"),
    "totals": CLEAN + "Total,1.75,1248.5\n",
    "geoeas": "Title\n3\nsite\na\nb\n" + CLEAN.partition("\n")[2].replace(",", " "),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_ways_of_saving_give_the_same_table(read, content):
    table, values = read(content)
    assert values == VALUES
    assert table.cells(table.find("site")) == ["Café", "B"]


@pytest.mark.parametrize("above", ["", "p,q,r\n", "Survey 12\n\n", "site,b,a\n"])
@pytest.mark.parametrize("rows", ["7,1.5,-2\n8,0.25,1250.5", "7 1,5 -2\n8 0,25 1250,5"])
def test_columns_replace_a_missing_or_wrong_header(read, above, rows):
    assert read(above + rows, columns="site,a,b")[1] == VALUES


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("p,q,r\n1,2,3\n", "a,b", r"line 2: --columns names 2 .* have 3 \('p', 'q', 'r'\)"),
        ("1 2 3\n4 5 6\n", "a,b", "line 1: --columns names 2 columns, but the rows have 3;"),
        ("1,2\n3,4\n", "a,b,_", "names 3 columns, but the rows have 2"),
        ("Title\n3\np\nq\nr\n1 2 3\n", "a,b", "names 2 columns, but the rows have 3"),
        ("1,2\n3,4\n5,6,7\n", "a,b", "line 3: 3 values where 2 are expected"),
        ("a,b\n1,5,2,5\n", "a,b,_,_", "a comma cannot be both"),
    ],
)
def test_columns_must_match_the_width(read, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read(content, columns=columns)


@pytest.mark.parametrize("content", ["1,2,\n3,4,\n", "p,q,note\n1,2\n3,4\n"])
def test_an_empty_last_column_needs_no_name(read, content):
    assert read(content, columns="a,b")[1] == [[1, 3], [2, 4]]


@pytest.mark.parametrize("header", ["b (m),a (s)\n", "b,a\nm,s\n", "Title\n2\nb [m]\na [s]\n"])
def test_columns_say_where_they_overrule_the_header_and_keep_its_units(read, header):
    table, _ = read(header + ("1,2" if "," in header else "1 2"), columns="a,b")
    assert table.warnings == ["--columns overrules the header, and reads 'b' as 'a', 'a' as 'b'."]
    assert table.units == ["m", "s"]


@pytest.mark.parametrize(
    ("header", "columns", "dropped"),
    [
        ("p,a,b,,empty\n", None, "'p', number 4"),
        ("p,q,r,s,t\n", "_,a,b,gain,_", "'p', 'gain'"),
        ("", "_,a,b,_", "number 1, number 4"),
    ],
)
def test_every_dropped_column_is_reported(read, header, columns, dropped):
    table, _ = read(header + "1,2,3,4,\n", columns=columns)
    table.report_unread()
    assert table.warnings == [f"These columns were not used: {dropped}."]


@pytest.mark.parametrize("content", ["a\tb\n1,250\t3\n", "a;b\n1.250;3\n0,5;1"])
def test_the_hint_says_which_decimal_option_gives_which_number(read, content):
    with pytest.raises(ValueError, match=r"could be 1\.250 or 1250") as error:
        read(content)
    first = re.search(r"--decimal (\w+) for the first", str(error.value))[1]
    assert read("\n".join(content.split("\n")[:2]), decimal=first)[1][0] == [1.25]


@pytest.mark.parametrize("first", ["1.5,oops", "oops,-2"])
def test_a_faulty_first_row_is_not_taken_for_a_title(read, first):
    with pytest.raises(ValueError, match="line 1: 'oops'"):
        read(first + "\n0.25,1250.5\n", columns="a,b")


def test_a_stated_code_page_is_used(read):
    table, _ = read(CLEAN.replace("Café", "Луг").encode("cp1251"), encoding="cp1251")
    assert table.cells(0)[0] == "Луг"


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "-", "-9999"])
def test_gaps_are_missing(read, gap):
    np.testing.assert_equal(read(f"a,b\n{gap},1\n2,3\n")[1], [[np.nan, 2], [1, 3]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (b"PK\x03\x04", "save the table as CSV"),
        (bytes(range(256)), "not a text file"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "line 2: not valid utf-16"),
        ("p,q\n1,2\n", "no header names a or b.*--columns"),
        ("a,b\n", "line 1: there are no rows"),
        ("a,b,A\n1,2,3\n", "line 1: two columns are named 'a'"),
        ("title\n\na,b\n1,2\n\n3,about 4\n", "line 6: 'about 4' in column 'b' is not a number"),
        ("a,b\noops,oops\n1,2\n", "line 2: 'oops'"),
        ("a,b\n1,inf\n", "line 2: 'inf'"),
        ("a,b\n1,1e999\n", "line 2: .* out of range"),
        ("a,b\n1,2\n1,5,2,5\n", "line 3: 4 values where 2 are expected; a comma"),
        ("a,b\n1,2\n3\n", "line 3: the row ends"),
        ("c a b\n0 1 2\n3 4\n", "line 3: 2 values where 3 are expected"),
        ('a,b,note\n1,2,"x\n3,4,y\n', "line 2: a quotation mark"),
        ("a\tb\n1,250\t3\n", "line 2: .* could be 1.250 or 1250; give --decimal"),
        ("a;b\n0,5;1.250\n", "line 2: .* could be 1.250 or 1250"),
        ("a,b\n" + "1,2\n" * 11, "line 12: more than the limit of 10 rows"),
    ],
)
def test_faults_name_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(("decimal", "value"), [("comma", 1.25), ("point", 1250)])
def test_the_decimal_option_settles_a_doubt(read, decimal, value):
    assert read("a\tb\n1,250\t3\n", decimal=decimal)[1] == [[value], [3]]


def test_a_number_with_an_exponent_has_no_thousands(read):
    assert read("a;b\n4,904e-08;1,250E+03\n")[1] == [[4.904e-8], [1250]]


def test_an_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_MEGABYTES", 1)
    with pytest.raises(ValueError, match="limit of 1 MB"):
        read(CLEAN + " " * 10**6)


@pytest.mark.parametrize("form", ["{:.2f}", "{:,.2f}", "{:.12e}"])
@pytest.mark.parametrize("swap", [{}, str.maketrans(".,", ",.")])
def test_random_numbers_survive_formatting(form, swap):
    rng = np.random.default_rng(0)
    values = np.round(rng.normal(size=200) * 10.0 ** rng.integers(0, 8, 200), 2)
    cells = [form.format(value).translate(swap) for value in values]
    marks = decimal_marks(cells)
    assert [parse_number(cell, marks) for cell in cells] == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize(
    ("stated", "std"), [(0.8, 0.8), ("0,8", 0.8), ("2 %", 1), ("2%+0.5", 1.5), ("1e+0+2%", 2)]
)
def test_noise_is_absolute_relative_or_both(stated, std):
    assert Noise.parse(stated).std(np.array([-50.0])) == pytest.approx(std)


@pytest.mark.parametrize("stated", ["0", "0%", "-1", "nan", "inf", "", "1+2", "2%+3%", "much"])
def test_impossible_noise_is_refused(stated):
    with pytest.raises(ValueError, match="--noise must be"):
        Noise.parse(stated)
