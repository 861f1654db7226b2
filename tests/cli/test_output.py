import csv
import io
import json
import math
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_dp.cli.output import Report, publish
from beam_dp.cli.writers import Releases

SCHEMA = pa.schema({"time": pa.string(), "group": pa.string(), "value": pa.float64()})


def releases(*rows):
    return Releases(SCHEMA, rows)


def release(group, value=-1.5):
    return {"time": "1969-07-20T00:00:00Z", "group": group, "value": value}


@pytest.mark.parametrize("group", ["=1+1", "+1", "-1", "@A1"])
def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(capsys, group):
    publish(releases(release(group)), None)
    assert capsys.readouterr().out == f"time,group,value\n1969-07-20T00:00:00Z,'{group},-1.5\n"


@pytest.mark.parametrize("group", ["a;=1", "a\t=1", "a\r=1", "a\n=1", "a,=1", 'a",=1'])
def test_no_separator_in_a_name_starts_a_cell(capsys, group):
    publish(releases(release(group)), None)
    printed = capsys.readouterr().out
    assert ',"a' in printed
    assert [row["group"] for row in csv.DictReader(io.StringIO(printed, newline=""))] == [group]


def test_json_lines_have_null_for_infinity(tmp_path):
    publish(releases(release("a", math.inf)), tmp_path / "out.jsonl")
    assert json.loads((tmp_path / "out.jsonl").read_text())["value"] is None


def test_parquet_is_typed_even_without_rows(tmp_path):
    publish(releases(), tmp_path / "out.parquet")
    assert pq.read_schema(tmp_path / "out.parquet").types[1:] == SCHEMA.types[1:]


def test_json_lines_keep_names_as_they_are(tmp_path):
    publish(releases(release("=1")), tmp_path / "out.jsonl")
    written = json.loads((tmp_path / "out.jsonl").read_text())
    assert written == {"time": "1969-07-20T00:00:00Z", "group": "=1", "value": -1.5}


def test_parquet_is_typed_even_without_groups(tmp_path):
    publish(releases(release(None)), tmp_path / "out.parquet")
    table = pq.read_table(tmp_path / "out.parquet")
    assert table.schema.types == [pa.timestamp("us", tz="UTC"), pa.string(), pa.float64()]
    assert table.to_pylist() == [{**release(None), "time": datetime(1969, 7, 20, tzinfo=UTC)}]


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(UnicodeEncodeError):
        publish(releases(release("a"), release("\ud800")), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("group", "page"), [("\ud800", "page"), ("a", "\ud800")])
def test_neither_file_is_replaced_unless_both_can_be_written(tmp_path, group, page):
    path, report = tmp_path / "out.csv", tmp_path / "out.html"
    path.write_text("old")
    report.write_text("old")
    with pytest.raises(UnicodeEncodeError):
        publish(releases(release(group)), path, Report(report, page))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old", "old"]


def test_a_replaced_file_keeps_its_mode(tmp_path):
    path = tmp_path / "out.csv"
    path.touch(0o600)
    publish(releases(release("a")), path)
    assert path.stat().st_mode & 0o777 == 0o600
