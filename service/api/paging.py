"""Lists as `{items, next}`. A cursor is a position, so additions neither repeat nor hide items."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from da_engine.errors import InputError
from service.store.resources import ID_PATTERN

T = TypeVar("T")


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: str | None = Field(description="Send as `cursor` for the next page; null on the last.")


@dataclass(frozen=True)
class Window:
    limit: int
    cursor: str | None

    def fetch(
        self, session: Session, query: Select[T], key: InstrumentedAttribute[Any]
    ) -> tuple[Sequence[T], str | None]:
        """One page of rows and the next cursor, by falling `key`: a unique integer or an id."""
        if self.cursor is not None:
            kind = key.type.python_type
            if not re.fullmatch(r"[0-9]{1,18}" if kind is int else ID_PATTERN, self.cursor):
                raise InputError("cursor", "should be the `next` of the previous page, unchanged")
            query = query.where(key < kind(self.cursor))
        rows = session.scalars(query.order_by(key.desc()).limit(self.limit + 1)).all()
        shown = rows[: self.limit]
        return shown, str(getattr(shown[-1], key.key)) if len(rows) > self.limit else None


async def _window(
    limit: Annotated[int, Query(ge=1, le=1000, description="The most items to return.")] = 100,
    cursor: Annotated[str | None, Query(description="The previous page's `next`.")] = None,
) -> Window:
    return Window(limit, cursor)


Paging = Annotated[Window, Depends(_window)]
