"""Writing trips."""

import csv
import json

import pytest
from support.domains import NORTH, classify

from ray_hodge import InputError
from ray_hodge.formats import writing
from ray_hodge.formats.results.trip_files import csv_cell


def test_csv_and_json_lines_carry_the_same_fields(tmp_path):
    result = classify()
    for name in ("trips.csv", "trips.jsonl"):
        result.save(tmp_path / name)
    records = [json.loads(line) for line in (tmp_path / "trips.jsonl").read_text().splitlines()]
    fields = "track trip source target start end class label winding h uncertain duration length longest_gap rare"
    fields += " unusual unusual_because"
    assert list(records[0]) == fields.split()
    rows = list(csv.DictReader((tmp_path / "trips.csv").read_text().splitlines()))
    typed = "trip", *fields.split()[8:-1]
    rows = [row | {"unusual_because": row["unusual_because"] or None} for row in rows]
    assert [row | {key: json.loads(row[key]) for key in typed} for row in rows] == records


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(tmp_path):
    result = classify(tracks={"=1+1": NORTH, "-5": NORTH}, gates={"@A\x1b[2J": (0, 0, 1), "B": (20, 0, 1)})
    result.save(tmp_path / "trips.csv")
    rows = list(csv.reader((tmp_path / "trips.csv").read_text().splitlines()))
    assert [(row[0], row[2][:3]) for row in rows[1:]] == [("'=1+1", "'@A"), ("-5", "'@A")]
    assert str(result).splitlines()[1].startswith(r"@A\x1b[2J → B: 2 trips")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text("old")

    def fill_the_disk():
        with writing.atomic_write(path) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("text", "written"), [("-3.5", "-3.5"), ("+1e-3", "+1e-3"), ("-1+2", "'-1+2"), ("=1", "'=1")])
def test_a_signed_number_is_no_formula(text, written):
    assert csv_cell(text) == written
