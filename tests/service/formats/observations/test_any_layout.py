"""One set of observations, in any layout, zone and unit, is read the same or refused by name."""

import bz2
import gzip
import json
import lzma
import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from da_engine.core.errors import InputError
from service.formats.observations.converting import Target, converted
from tests.support.tables import xls, zipped

# New York's clocks go forward during these hours.
TIMES = [datetime(2024, 3, 10, 1, 15, tzinfo=UTC) + timedelta(hours=5 * i) for i in range(5)]
KELVINS = [285.15, 271.4, 290.65, 280.9, 300.15]
UNITS = {"K": lambda k: k, "°C": lambda k: k - 273.15, "deg F": lambda k: k * 1.8 - 459.67}
ZONES = [ZoneInfo("America/New_York"), timezone(timedelta(hours=5.5)), ZoneInfo("Europe/Berlin")]
TIME_COLUMNS = [
    {"time": "%Y-%m-%d %H:%M"},
    {"Date": "%d.%m.%Y", "Time": "%H:%M:%S"},
    {"date": "%Y%m%d", "HrMn": "%H%M"},
    {"YR": "%Y", "MO": "%m", "DA": "%d", "HR": "%H", "MN": "%M"},
    {"year": "%Y", "doy": "%j", "hhmm": "%H%M"},
    {"date": "%Y-%m-%d", "taken at": "%H:%M"},
    {"date": "%Y-%m-%d", "time": "%I:%M", "half": "%p"},
]
ZONE_CELLS = {
    "utc_offset": lambda t: t.utcoffset() / timedelta(hours=1),
    "tz": lambda t: f"{t:%z}",
    "Time Zone": lambda t: str(t.tzinfo),
    "ref": lambda t: t.isoformat()[-6:],
}


def layout(rng):
    """The rows of a file, and the settings that settle whatever it leaves open."""
    time_columns, zone = rng.choice(TIME_COLUMNS), rng.choice([UTC, *ZONES])
    zone_column = None if zone is UTC else rng.choice(list(ZONE_CELLS))
    unit_place, unit = rng.choice(["heading", "column"]), rng.choice(list(UNITS))
    other = rng.choice([None, "parameter", "depth", "mast"])
    flag = rng.choice([None, "qc", "temp_flag"])
    settings = {"time": [*time_columns, *filter(None, [zone_column])]}

    def row(time, kelvin, series="2", quality=1):
        local = time.astimezone(zone)
        cells = {name: f"{local:{form}}" for name, form in time_columns.items()}
        cells |= {zone_column: ZONE_CELLS[zone_column](local)} if zone_column else {}
        if unit_place == "column":
            own = rng.choice(list(UNITS))
            cells |= {"temp": round(UNITS[own](kelvin), 6), "units": own}
        else:
            cells[f"temp [{unit}]"] = round(UNITS[unit](kelvin), 6)
        return cells | {name: cell for name, cell in ((other, series), (flag, quality)) if name}

    rows = [row(time, kelvin) for time, kelvin in zip(TIMES, KELVINS, strict=True)]
    if other:
        rows += [row(time, 250, series="10") for time in TIMES[:3]]
        settings["where"] = {other: 2}
    if flag:
        rows.append(row(TIMES[0] + timedelta(hours=1), 350, quality=4))
        settings["flag"] = {"column": flag, "accept": [1]}
    rng.shuffle(rows)
    order = rng.sample(list(rows[0]), len(rows[0]))
    return [{name: each[name] for name in order} for each in rows], settings


def written(rng, rows):
    grid = [list(rows[0]), *(list(each.values()) for each in rows)]
    texts = ["".join(mark.join(map(str, cells)) + "\n" for cells in grid) for mark in ",\t|"]
    texts += [json.dumps({"result": {"rows": rows}}), "\n".join(map(json.dumps, rows))]
    content = xls(grid) if rng.random() < 0.15 else rng.choice(texts).encode()
    packers = [bytes, bytes, gzip.compress, bz2.compress, lambda x: lzma.compress(x, preset=0)]
    return rng.choice([*packers, lambda x: zipped({"data": x})])(content)


@pytest.mark.parametrize("seed", range(4))
def test_a_layout_is_read_the_same_or_refused_by_the_setting_that_settles_it(read, seed):
    rng, refused = random.Random(seed), set()
    for _ in range(30):
        rows, settings = layout(rng)
        content, table = written(rng, rows), {}
        while True:
            try:
                reading = read(content, ["temp"], **table)
                break
            except InputError as error:
                setting = error.field.removeprefix("table.")
                if setting not in settings or setting in table:
                    raise
                table[setting] = settings[setting]
                refused.add(setting)
        reading = converted(reading, reading.sensor, [Target("temp", "K")])
        used = np.flatnonzero(reading.flag == b"")
        used = used[np.argsort(reading.time[used])]
        assert reading.time[used].tolist() == [time.timestamp() for time in TIMES], rows
        assert reading.value[used] == pytest.approx(KELVINS, abs=1e-6), rows
    assert refused == {"time", "where", "flag"}
