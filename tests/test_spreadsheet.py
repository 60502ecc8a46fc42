import csv
import re

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keepworth.spreadsheet import write_csv


def written(frame, folder):
    write_csv(frame, folder / "table.csv")
    with (folder / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "  =1", "\uff1d1"])
def test_a_would_be_formula_gets_an_apostrophe_in_cells_and_headers(tmp_path, text, kind):
    assert written(pl.Series(text, [text], kind).to_frame(), tmp_path) == [[f"'{text}"], [f"'{text}"]]


def test_numbers_and_ordinary_text_are_untouched(tmp_path):
    frame = pl.DataFrame({"id": ["00042", "O'Neil-Smith", 'Zoë, "Z"'], "value": [-1.5, float("nan"), None]})
    assert written(frame.lazy(), tmp_path)[1:] == [["00042", "-1.5"], ["O'Neil-Smith", ""], ['Zoë, "Z"', ""]]


def test_an_empty_table_is_a_marked_header(tmp_path):
    write_csv(pl.DataFrame(schema={"a": pl.String, "b": pl.Float64}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes() == b"\xef\xbb\xbfa,b\n"


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.text("'=+-@ \t\r\n\",aé1", min_size=1), min_size=1))
def test_any_text_is_harmless_and_can_be_restored(tmp_path_factory, texts):
    cells = [row[0] for row in written(pl.DataFrame({"text": texts}), tmp_path_factory.getbasetemp())[1:]]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert [re.sub(r"^'(?='*([\t\r\n]|\s*[=+\-@]))", "", cell) for cell in cells] == texts
