"""Lists as `{items, next}`. A cursor is a position, so additions neither repeat nor hide items."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select, Text, cast, func, literal
from sqlalchemy.orm import InstrumentedAttribute, Session

from da_engine.core.errors import InputError
from service.store.resources import ID_PATTERN

T = TypeVar("T")

_MOST_CHARACTERS = 2**25


class Page(BaseModel, Generic[T]):
    """Part of a list."""

    items: list[T]
    next: str | None = Field(description="Send as `cursor` for the next page; null on the last.")

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        (item,) = params
        return f"{item.model_config.get('title') or item.__name__}Page"


@dataclass(frozen=True)
class PageRequest:
    limit: int
    cursor: str | None

    def fetch(
        self,
        session: Session,
        query: Select[T],
        key: InstrumentedAttribute[Any],
        bulky: InstrumentedAttribute[Any] | None = None,
    ) -> tuple[Sequence[T], str | None]:
        """One page of rows and the next cursor, by falling `key`: a unique integer or an id.

        The page ends early if the JSON in the column `bulky` would take too much memory.
        """
        if self.cursor is not None:
            kind = key.type.python_type
            if not re.fullmatch(r"[0-9]{1,18}" if kind is int else ID_PATTERN, self.cursor):
                raise InputError("cursor", "should be the `next` of the previous page, unchanged")
            query = query.where(key < kind(self.cursor))
        query = query.order_by(key.desc())
        size = literal(0) if bulky is None else func.coalesce(func.length(cast(bulky, Text)), 0)
        sizes = session.scalars(
            query.with_only_columns(size, maintain_column_froms=True).limit(self.limit + 1)
        ).all()
        fitting = sum(total <= _MOST_CHARACTERS for total in accumulate(sizes))
        rows = session.scalars(query.limit(min(max(fitting, 1), self.limit))).all()
        return rows, str(getattr(rows[-1], key.key)) if len(rows) < len(sizes) else None


async def _page_request(
    limit: Annotated[int, Query(ge=1, le=1000, description="The most items to return.")] = 100,
    cursor: Annotated[str | None, Query(description="The previous page's `next`.")] = None,
) -> PageRequest:
    return PageRequest(limit, cursor)


Paging = Annotated[PageRequest, Depends(_page_request)]
