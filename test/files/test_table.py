"""The table reader, through landmark lists. test_logs.py has times and angles."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robust_sensing_ros.files.cells import cell_to_name, name_to_cell
from robust_sensing_ros.files.errors import InputError
from robust_sensing_ros.files.landmarks import read_landmarks
from robust_sensing_ros.model.mission import MAX_LANDMARKS

CLEAN = "id,x,y\n007,1.5,-2.25\nTür,1200.125,4\n"
EXPECTED = [("007", (1.5, -2.25)), ("Tür", (1200.125, 4.0))]
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'id,x,y\n007,"1,5","-2,25"\nTür,"1200,125",4\n',
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "thousands": 'id,x,y\n007,1.5,-2.25\nTür,"1,200.125",4\n',
    "German thousands": "id;x;y\n007;1,5;-2,25\nTür;1.200,125;4\n",
    "case and order": "Y,ID,X\n-2.25,007,1.5\n4,Tür,1200.125\n",
    "extra columns": ',id,note,x,y\n0,007,"a, b\nc",1.5,-2.25\n1,Tür,,1200.125,4\n',
    "trailing separators": "id,x,y\n007,1.5,-2.25,\nTür,1200.125,4,\n",
    "title": 'Survey of "the yard, with id x y\nMade 2024;;\n\n' + CLEAN,
    "comments": "# " + CLEAN + "# a, b, c\n#done\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n \n"),
    "rows out of order": "id,x,y\nTür,1200.125,4\n007,1.5,-2.25\n",
    "joined files": CLEAN + "\ufeff" + CLEAN,
    "units": "id,X (cm),y_m\n007,150,-2.25\nTür,120012.5,4\n",
    "typeset": CLEAN.replace("-", "\N{MINUS SIGN}").replace("ü", "u\N{COMBINING DIAERESIS}"),
    "exponents": CLEAN.replace("1.5", "1.5E+00"),
    "code page outside the names": b"Gel\xe4nde\n" + CLEAN.encode().replace(b"y\n", b"y,H\xf6he\n"),
}


def read(tmp_path, content, dimensions=2):
    path = tmp_path / "marks.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_landmarks(path, dimensions).items())


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_as_people_save_it_gives_the_clean_result(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.encode("cp1252"), "line 3: column id: .* legacy code page. Save .* UTF-8"),
        (CLEAN.replace("Tür", "ворота").encode("cp1251"), "line 3: .* legacy code page"),
        (CLEAN.replace(".", ","), "line 2: the row has 5 cells, but the table has 3 columns"),
        ("id,x,y,note\na,1,2,\nb,1,5,2,\n", "line 3: the row has 5 cells"),
        ("id,x,y\na,1\n", "line 2: .* A value is missing"),
        ("id;x;y\na;1,5;2\nb;1.234;2\n", "line 3: column x: '1.234' has a decimal point, but '1,5'"),
        ("id;x;y\na;1;2\nb;1.234;2\n", "line 3: '1.234' may mean 1.234 or 1234"),
        ("id\tx\ty\na\t1,234\t2\n", "line 2: '1,234' may mean 1.234 or 1234"),
        *(
            (f"id,x,y\na,{cell},2\n", "line 2: column x: .* not a number")
            for cell in ("nan", "inf", "1_0", "3 m", "#N/A")
        ),
        ("id,x,y\na,1e999,2\n", "line 2: .* beyond the limit"),
        ("id,x,y\na,,2\n", "line 2: column x: it is empty"),
        ("id,x,y\n,m,m\na,1,2\n", "line 2: this is a row of units"),
        (CLEAN + "Total,1201.625,1.75\n", "line 4: this row is the sum"),
        (CLEAN + "007,9,9\n", "line 4: the id '007' is on line 2 too"),
        ('id,x,y,note\na,1,2,"open\nb,3,4,\n', "line 2: a quotation mark"),
        ('id,x,y,note\na,1,2,"two\nlines"\nb,?,4,\n', "line 4: column x"),
        ("Title\nids,x,y\na,1,2\n", r"line 2: the header lacks id \(is it 'ids'\?\)"),
        ("id,x,X,y\na,1,2,3\n", "line 1: .* column x 2 times"),
        ("id,x (ft),y\na,1,2\n", "line 1: .* unit 'ft'"),
        ("a,1,2\n", "no header"),
        ("id,x,y\n", "no landmarks"),
        ("", "the file is empty"),
        (b"PK\x03\x04\x14\x00", "workbook. .* CSV"),
        (f"id,x,y\n{'a' * 129},1,2\n", "line 2: .* the limit is 128"),
        ("id,x,y\n" + "a" * 200_000, "line 2: the line is longer than the limit"),
        ("id,x,y\n" + "".join(f"{n},1,2\n" for n in range(MAX_LANDMARKS + 1)), "limit of 20,000 landmarks"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=f"marks.csv.*{words}"):
        read(tmp_path, content)


def test_three_dimensions_need_z(tmp_path):
    assert read(tmp_path, "z,id,x,y\n3,#1,1,2\n", 3) == [("#1", (1, 2, 3))]
    with pytest.raises(InputError, match="lacks z"):
        read(tmp_path, CLEAN, 3)


@settings(derandomize=True, deadline=None, database=None)
@given(st.text("'=+-@a1", min_size=1, max_size=5))
def test_a_name_written_for_a_spreadsheet_is_no_formula_and_reads_back(name):
    cell = name_to_cell(name)
    assert cell[0] not in "=+-@"
    assert cell_to_name(cell) == name
