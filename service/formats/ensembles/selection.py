"""Which dimension of a NetCDF file counts the members, and which variables are the state."""

from collections.abc import Iterable, Sequence
from itertools import islice

from netCDF4 import Dataset

from da_engine.core.errors import InputError, unknown_name
from service.formats.encoding import encoding
from service.formats.ensembles import cf

_REFERENCES = (
    "ancillary_variables", "bounds", "cell_measures", "climatology", "coordinates", "grid_mapping",
)  # fmt: skip


def find_member_dimension(dataset: Dataset, given: str | None, single: bool) -> str | None:
    sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
    if given is not None and given not in sizes:
        raise InputError("member_dimension", unknown_name("dimension", given, sizes))
    found = [given] if given else _member_dimensions(dataset)
    if single:
        if several := [name for name in found if sizes[name] > 1]:
            raise InputError(
                "forecast_file",
                f"one forecast is expected, but {several[0]!r} has {sizes[several[0]]} members; "
                "send one of them, or use an ensemble method",
            )
        return None
    if len(found) > 1:
        found = [name for name in found if sizes[name] > 1] or found
    if len(found) != 1:
        used = {name for v in _data_variables(dataset) for name in v.dimensions}
        candidates = [f"{name!r} ({sizes[name]})" for name in found or sizes if name in used]
        raise InputError(
            "member_dimension",
            "it is not clear which dimension counts the members; set member_dimension to one of "
            f"{_listed(candidates or map(repr, sizes))}",
        )
    return found[0]


def _member_dimensions(dataset: Dataset) -> list[str]:
    labelled = [
        variable.dimensions[0]
        for variable in dataset.variables.values()
        if variable.ndim == 1 and cf.text(variable, "standard_name") == "realization"
    ]
    named = [name for name in dataset.dimensions if cf.dimension_role(dataset, name) == "member"]
    return list(dict.fromkeys(labelled or named))


def find_fields(
    dataset: Dataset, member: str | None, given: Sequence[str] | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The fields in the order given, or else the file's; and the variables passed over."""
    candidates = [v for v in _data_variables(dataset) if member is None or member in v.dimensions]
    if given is None:
        # Plain integers are flags, counts and seeds; one number a member is a weight or the like.
        real = [v for v in candidates if v.dtype.kind == "f" or _is_packed(v)]
        gridded = [v for v in real if set(v.dimensions) - {member}]
        given = [variable.name for variable in gridded or real]
        if not given:
            along = f" along {member!r}" if member else ""
            raise InputError(
                "fields",
                f"the file's root group has no floating-point or packed data{along}; name the "
                f"fields among {_listed(map(repr, dataset.variables))}",
            )
    if not given or len(set(given)) < len(given):
        raise InputError("fields", "name at least one field, and each only once")
    for name in given:
        _check_field(dataset, name, member)
    return tuple(given), tuple(v.name for v in candidates if v.name not in given)


def _check_field(dataset: Dataset, name: str, member: str | None) -> None:
    if name not in dataset.variables:
        raise InputError("fields", unknown_name("variable", name, dataset.variables))
    variable = dataset.variables[name]
    if not cf.is_numeric(variable) or name in variable.dimensions:
        raise InputError("fields", f"{name!r} is a coordinate or is not numeric; leave it out")
    if member is not None and member not in variable.dimensions:
        raise InputError("fields", f"{name!r} has no dimension {member!r}; leave it out")
    if 0 in variable.shape or len(set(variable.dimensions)) < variable.ndim:
        raise InputError(
            "fields", f"{name!r} is empty or uses a dimension twice; name the fields without it"
        )
    encoding(variable)


def _data_variables(dataset: Dataset) -> list[cf.Variable]:
    variables = dataset.variables.values()
    referred = {name for v in variables for key in _REFERENCES for name in cf.text(v, key).split()}
    return [
        variable
        for variable in variables
        if cf.is_numeric(variable)
        and variable.name not in {*referred, *variable.dimensions}
        and cf.role(variable) not in ("member", "time", "latitude", "longitude", "rotated")
        and not cf.text(variable, "standard_name").endswith("_binary_mask")
    ]


def _is_packed(variable: cf.Variable) -> bool:
    return bool({"scale_factor", "add_offset"} & set(variable.ncattrs()))


def _listed(names: Iterable[str]) -> str:
    first = list(islice(names, 13))
    return ", ".join(first[:12]) + (", ..." if len(first) > 12 else "") or "(there are none)"
