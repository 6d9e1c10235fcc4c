"""The `table` mapping: how a stream's observation files are to be read."""

import codecs
import re
from contextlib import suppress
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, StrictBool, field_validator, model_validator

from da_engine.spec.base import Name, Spec
from da_engine.spec.regression import PredictorNames
from service.schemas.zones import zone_named

Marker = float | Annotated[str, Field(max_length=200)]
Markers = Marker | Annotated[list[Marker], Field(max_length=100)]
Code = StrictBool | Marker
Codes = Annotated[list[Code], Field(min_length=1, max_length=1000)]


T = TypeVar("T")


def as_list(given: T | list[T]) -> list[T]:
    return given if isinstance(given, list) else [given]


class FlagRule(Spec):
    """A column of quality flags. A row with any other flag is `rejected`."""

    column: Name
    """In a table of several quantities, it speaks for the one that it is named after, or all."""

    accept: Codes
    """The flags of the rows to use. `""` is an empty cell."""


class Table(Spec):
    """How to read a file of observations. Column names match whatever their letter case."""

    time: Name | Annotated[list[Name], Field(min_length=1, max_length=7)] | None = None
    """The time column, or several: date and time, or year, month, day, hour, minute, second.
    Found by name if omitted."""

    value: Name | None = None
    """The column of values, one observation a row. If omitted, the column called `value`, or else
    each column named like a sensor."""

    sensor: Name | None = None
    """The column that names each row's sensor or input."""

    offset: Name | None = None
    """The column that holds a known part of the value, such as a tide prediction."""

    predictors: PredictorNames | None = None
    """Columns to keep with each row, for a bias of the shape `regression` to use now or later.
    Those that one uses already are read without being named here."""

    sd: Name | None = None
    """The column of error standard deviations."""

    variance: Name | None = None
    """The column of error variances."""

    default_sd: Annotated[float, Field(ge=1e-100, le=1e100)] | None = None
    """The error of rows that have none of their own, in the unit of the sensor or field."""

    index: Name | None = None
    """The column that places each row by its index in the state, counted from 0."""

    location: Annotated[list[Name], Field(min_length=1, max_length=3)] | None = None
    """The columns that place each row: the first coordinate or latitude, then the second or
    longitude, then the level."""

    vertical: Literal["pressure", "height", "depth", "level"] | None = None
    """What the last column of the location is, whatever the file calls it. `level` is the
    forecast's own vertical coordinate, in its unit."""

    field: Name | None = None
    """The column that names the model's field, for rows placed by location."""

    platform: Name | None = None
    """The column that names what made each row at an index or location, such as a buoy. Values
    from different platforms all count, and one revises only its own platform's."""

    rename: dict[Name, Name] = Field(default_factory=dict, max_length=10_000)
    """From the file's name for a quantity or a station to the name of a sensor, input or field."""

    where: dict[Name, Code | Codes] = Field(default_factory=dict, max_length=20)
    """Only rows that have this value, or one of these, in each of these columns are read."""

    flag: FlagRule | Annotated[list[FlagRule], Field(min_length=1, max_length=1000)] | None = None
    """Which quality flags to accept. It replaces the rule that a format has for its own."""

    ignore: list[Name] = Field(default_factory=list, max_length=1000)
    """Columns that have no bearing on the values, though they may look as if they had."""

    units: dict[Name, Name] = Field(default_factory=dict, max_length=10_000)
    """By sensor or field: the unit of its values, where the file states none that is known. By
    column of the location: its unit, whatever the file states."""

    timezone: Name | None = None
    """The zone of timestamps that have no offset, such as `Europe/Berlin` or `+01:00`. If omitted,
    the zone that the file states, or else UTC."""

    repeated_hour: Literal["first", "second", "in_order"] | None = None
    """Which pass is meant by a local time that occurs twice, when the clocks go back. `in_order`
    tells the two apart by where the times in the file step back."""

    day_first: bool | None = None
    """Whether 03/04/2024 is 3 April. Needed only if no date in the file settles it."""

    time_format: Name | None = None
    """For times that are not recognised: a `strptime` format such as `%y %j %H%M` (several columns
    are joined by spaces), or a count such as `days since 1899-12-30`."""

    missing: Markers | Annotated[dict[Name, Markers], Field(max_length=1000)] | None = None
    """Further marks of a gap, as numbers or text. Empty cells, `NaN`, `NA`, `-`, `MM` and the like
    need no naming. If omitted, -999, -9999 and their kin are gaps where they stand far from the
    rest of their column; `[]` makes them values. An object gives the marks by column or sensor."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only if no number in the file settles what 1,234 means."""

    encoding: Name | None = None
    """The encoding of a text file, such as `cp1250`. Needed only if it is detected wrongly."""

    sheet: Name | None = None
    """The sheet of a workbook. Needed only if several sheets hold observations."""

    records: Name | None = None
    """The dotted path to the rows in a JSON file. Needed only if it has several lists."""

    member: Name | None = None
    """The file to read in a zip archive that has several, such as `produkt_*.txt`."""

    @property
    def time_columns(self) -> list[str]:
        return [self.time] if isinstance(self.time, str) else self.time or []

    @property
    def markers(self) -> list[float | str] | None:
        """The marks of a gap in every column, if they are given."""
        if self.missing is None or isinstance(self.missing, dict):
            return None
        return as_list(self.missing)

    @property
    def flags(self) -> list[FlagRule]:
        return as_list(self.flag or [])

    @property
    def named_columns(self) -> list[str]:
        roles = [self.value, self.sensor, self.offset, self.sd, self.variance, self.index]
        roles += (self.field, self.platform)
        return [*self.time_columns, *(self.location or []), *filter(None, roles)]

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        if name is not None and zone_named(name) is None:
            raise ValueError(
                f"{name!r} is not a known time zone; give a name such as 'Europe/Berlin', "
                "or an offset such as '+01:00'"
            )
        return name

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str | None) -> str | None:
        if name is None:
            return None
        with suppress(LookupError, ValueError):
            # The codecs for escapes and domain names are not encodings of files.
            if "a".encode(name) and not re.search("escape|idna|puny", codecs.lookup(name).name):
                return name
        raise ValueError(f"{name!r} is not a known text encoding, such as 'cp1252'")

    @field_validator("time_format")
    @classmethod
    def _format_gives_a_date(cls, form: str | None) -> str | None:
        if form is not None and not re.search("%[YyG]| since ", form):
            raise ValueError(
                "give a strptime format with a year, such as '%d.%m.%y %H:%M', or a count such as "
                "'seconds since 1970-01-01'"
            )
        return form

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        for pair in (
            ("sd", "variance"),
            ("index", "sensor"),
            ("index", "location"),
            ("index", "field"),
            ("index", "vertical"),
            ("time_format", "day_first"),
        ):
            if all(getattr(self, setting) is not None for setting in pair):
                raise ValueError("give {} or {}, not both".format(*pair))
        named = [*self.named_columns, *(rule.column for rule in self.flags), *self.ignore]
        for name in named:
            if named.count(name) > 1:
                raise ValueError(f"the column {name!r} is named twice; give each column one role")
        for name in set(self.predictors or ()) & set(self.ignore):
            raise ValueError(f"the column {name!r} is in both predictors and ignore; choose one")
        return self
