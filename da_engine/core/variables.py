"""The names of a state's variables."""

import re
from collections.abc import Iterator, Mapping, Sequence

from da_engine.core.errors import InputError, unknown_name


class Variables(Mapping[str, int]):
    """A map from name to index. Unnamed variables are x0, x1, ..., and cost no memory."""

    def __init__(self, size: int, names: Sequence[str] | None = None) -> None:
        self._size = size
        self._names = names
        self._indices = {name: index for index, name in enumerate(names or ())}

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[str]:
        return map(self.name, range(self._size))

    def __getitem__(self, name: str) -> int:
        is_numbered = not self._names and re.fullmatch(r"x(0|[1-9][0-9]{0,9})", name)
        if is_numbered and (index := int(name[1:])) < self._size:
            return index
        return self._indices[name]

    def name(self, index: int) -> str:
        return self._names[index] if self._names else f"x{index}"

    def index(self, variable: str | int, field: str) -> int:
        """The index of a name, or of an index; `field` is blamed if there is no such variable."""
        if isinstance(variable, int):
            if not 0 <= variable < self._size:
                raise InputError(field, f"{variable} is not an index from 0 to {self._size - 1}")
            return variable
        if variable not in self:
            raise InputError(field, unknown_name("variable", variable, self))
        return self[variable]
