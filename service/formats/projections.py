"""From latitude and longitude to the x and y of a CF grid mapping, by PROJ."""

import json
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Field
from service.formats.units import conversion

if TYPE_CHECKING:
    from pyproj import Transformer

_OFF_THE_MAP = 1e29


def projected(field: Field, latitude: Floats, longitude: Floats) -> list[Floats]:
    """Give x and y in the units of the field's own. What has no image is beyond any grid."""
    metres = []
    for axis in field.axes[:2]:
        if not (found := conversion(axis.units, "m")):
            raise InputError(
                "forecast_file",
                f"{axis.name!r} needs `units` of length, for latitudes and longitudes to be "
                "projected onto it",
            )
        metres.append(found.scale)
    transformer, unit = _transformer(field.projection, *metres)
    is_sound = (abs(latitude) <= 90) & np.isfinite(longitude)
    return [
        np.where(
            is_sound, np.where(np.isfinite(values), values * (unit / own), _OFF_THE_MAP), np.nan
        )
        for values, own in zip(transformer.transform(longitude, latitude), metres, strict=True)
    ]


@lru_cache(maxsize=8)
def _transformer(mapping: str, x_metres: float, y_metres: float) -> tuple["Transformer", float]:
    """The projection alone, with no change of datum; and its unit in metres."""
    import pyproj  # few forecasts need it

    stated = json.loads(mapping)
    try:
        # CF gives these in the coordinates' units, and pyproj takes them for metres.
        for key, metres in ("false_easting", x_metres), ("false_northing", y_metres):
            stated[key] = float(stated.get(key, 0)) * metres
        crs = pyproj.CRS.from_cf(stated)
        crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
        if not crs.is_projected:
            raise ValueError("it is no projection")
        transformer = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError) as error:
        lack = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(
            "forecast_file",
            f"its grid_mapping cannot be used ({lack}); correct it, or add the latitudes",
        ) from None
    return transformer, crs.axis_info[0].unit_conversion_factor
