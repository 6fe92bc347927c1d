import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regviewer.files.tables import read_rows, write_rows


@pytest.mark.parametrize(
    "text", ["a,b\n1,2\n", "a;b\r\n\r\n;\r\n1;2", "a\tb\n1\t2", "sep=;\na;b\n1;2", '"a" , "b"\n 1, 2 ']
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_separators_and_encodings_read_alike(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_rows(tmp_path / "t.csv") == [["a", "b"], ["1", "2"]]


def test_formulas_are_written_as_text_and_numbers_as_numbers(tmp_path):
    write_rows(tmp_path / "t.csv", [["=1+1", "@A1", "-2+3", "+x", -2.5, "-3", None]])
    with (tmp_path / "t.csv").open() as file:
        assert next(csv.reader(file)) == ["'=1+1", "'@A1", "'-2+3", "'+x", "-2.5", "-3", ""]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.text("a1é'\"=-,;|\t\n ", max_size=6).map(str.strip), min_size=1, max_size=4))
def test_any_names_come_back_as_they_were(tmp_path_factory, names):
    rows, path = [["name", "n"], *([name, "1"] for name in names)], tmp_path_factory.mktemp("t") / "t.csv"
    write_rows(path, rows)
    assert read_rows(path) == rows
