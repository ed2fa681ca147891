from datetime import datetime, timedelta
from pathlib import Path

import pytest

from core.errors import InputError
from dest_agent.config import DestConfig
from dest_agent.config_file import load_config
from dest_agent.incidents.maintenance import Maintenance

LINKS = """
[[links]]
name = "a"
input = "udp://127.0.0.1:5001"
[[links]]
name = "hls-720"
input = "udp://127.0.0.1:5002"
ladder = "hls"
"""
BERLIN = 'time_zone = "Europe/Berlin"'
START = "start = 2027-01-05T02:00:00Z"


def loaded(folder: Path, *tables: str) -> DestConfig:
    path = folder / "links.toml"
    path.write_text(LINKS + "".join(f"[[maintenance]]\n{table.replace('; ', chr(10))}\n" for table in tables))
    return load_config(path, {})


def covers(folder: Path, tables: list[str], start: str, end: str, link: str = "a") -> bool:
    config = loaded(folder, *tables)
    maintenance = Maintenance(folder, config.maintenance, config.ladders)
    return maintenance.covers(link, datetime.fromisoformat(f"{start}Z"), datetime.fromisoformat(f"{end}Z"))


@pytest.mark.parametrize(
    ("table", "start", "end"),
    [
        (f"{START}; end = 2027-01-05T04:00:00+01:00", "2027-01-05T02:00", "2027-01-05T03:00"),
        (f'start = "2027-07-05 02:00"; length = "1h30m"; {BERLIN}', "2027-07-05T00:00", "2027-07-05T01:30"),
        (f'days = "Tue"; start = 02:00:00; end = "3:00"; {BERLIN}', "2027-01-05T01:00", "2027-01-05T02:00"),
        (f'days = "tuesday"; start = "02:00"; end = "03:00"; {BERLIN}', "2027-07-06T00:00", "2027-07-06T01:00"),
        (f'days = "mon"; start = "23:00"; end = "24:00"; {BERLIN}', "2027-01-04T22:00", "2027-01-04T23:00"),
        (f'days = "fri"; start = "18:00"; length = "3d"; {BERLIN}', "2027-01-08T17:00", "2027-01-11T17:00"),
        (
            'days = "mon"; start = "00:30"; length = "1h"; time_zone = "Asia/Tokyo"',
            "2027-01-03T15:30",
            "2027-01-03T16:30",
        ),
        # Berlin's clocks change on 28 March and 31 October.
        (f'days = "sat"; start = "23:00"; end = "05:00"; {BERLIN}', "2027-03-27T22:00", "2027-03-28T03:00"),
        (f'days = "sat"; start = "23:00"; end = "05:00"; {BERLIN}', "2027-10-30T21:00", "2027-10-31T04:00"),
        (f'days = "sat"; start = "23:00"; length = "6h"; {BERLIN}', "2027-10-30T21:00", "2027-10-31T03:00"),
        (f'days = "sun"; start = "02:00"; end = "03:00"; {BERLIN}', "2027-03-28T01:00", "2027-03-28T02:00"),
        (f'days = "sun"; start = "02:15"; end = "02:45"; {BERLIN}', "2027-10-31T00:15", "2027-10-31T00:45"),
    ],
)
def test_a_window_covers_its_time_and_no_more(tmp_path: Path, table: str, start: str, end: str) -> None:
    assert covers(tmp_path, [table], start, end)
    assert not covers(tmp_path, [table], start, f"{end}:01")
    assert not covers(tmp_path, [table], end, end)
    assert not covers(tmp_path, [table], (datetime.fromisoformat(start) - timedelta(seconds=1)).isoformat(), end)


def test_windows_that_touch_or_overlap_join(tmp_path: Path) -> None:
    first, last = f'{START}; length = "1h"', 'start = 2027-01-05T03:30:00Z; length = "1h"'
    middle = 'days = "tue"; start = "03:00"; end = "03:45"; time_zone = "UTC"'
    assert covers(tmp_path, [last, middle, first], "2027-01-05T02:10", "2027-01-05T04:20")
    assert not covers(tmp_path, [last, first], "2027-01-05T02:10", "2027-01-05T04:20")


@pytest.mark.parametrize(
    ("names", "covered"), [('"a"', ["a"]), ('["hls"]', ["hls-720"]), ('["a", "hls"]', ["a", "hls-720"])]
)
def test_a_window_is_for_the_links_and_ladders_that_it_names(tmp_path: Path, names: str, covered: list[str]) -> None:
    tables, at = [f'links = {names}; {START}; length = "1h"'], "2027-01-05T02:10"
    assert [link for link in ("a", "hls-720") if covers(tmp_path, tables, at, at, link)] == covered


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (f'links = ["b"]; {START}; length = "1h"', "links: no link or ladder is named 'b'"),
        (f'links = []; {START}; length = "1h"', "links: It is empty"),
        (START, "either an end or a length"),
        (f'{START}; end = 2027-01-05T03:00:00Z; length = "1h"', "either an end or a length"),
        ('length = "1h"', "start needs a date and time"),
        (f"{START}; end = 2027-01-05T02:00:00Z", "no later than it starts"),
        (f"{START}; end = 2072-01-05T02:00:00Z", "The limit is 366"),
        (f"{START}; length = 30", "length: Give a length with its unit"),
        (f'{START}; length = "0s"', "more than 0"),
        (f'{START}; lenght = "1h"', "The nearest is 'length'"),
        ('start = 2027-01-05T02:00:00; length = "1h"', "start has no zone"),
        ('start = 2027-01-05; length = "1h"', "start: Give a date and time"),
        ('start = 9999-12-31T23:00:00Z; length = "2h"', "The year 9999"),
        (f'start = 2027-03-28T02:30:00; length = "1h"; {BERLIN}', "is skipped in Europe/Berlin"),
        (f'start = 2027-10-31T02:30:00; length = "1h"; {BERLIN}', "comes twice in Europe/Berlin"),
        (f'{START}; length = "1h"; time_zone = "Europe"', "no time zone 'Europe'"),
        ('days = "sun"; start = 02:00:00; length = "1h"', "needs a time_zone"),
        (f'days = "sun"; {START}; length = "1h"; {BERLIN}', "times of day"),
        (f'days = "sunny"; start = 02:00:00; length = "1h"; {BERLIN}', "'sunny' is not a day"),
        (f'days = "sun"; start = "25:00"; length = "1h"; {BERLIN}', "start: Give a date and time"),
        (f'days = "sun"; start = 02:00:00; end = 02:00:00; {BERLIN}', "would end as it starts"),
        (f'days = "sun"; start = 02:00:00; length = "7d"; {BERLIN}', "shorter than a week"),
    ],
)
def test_a_senseless_window_is_refused_by_its_number(tmp_path: Path, table: str, words: str) -> None:
    with pytest.raises(InputError, match=f"maintenance 2: .*{words}"):
        loaded(tmp_path, f'{START}; length = "1h"', table)
