"""The [validity] table of a saved approximate model."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...errors import InputError
from ..validity import Spent, Validity, by_place


class _Item(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    source: str
    error: float | None = Field(None, ge=0)
    basis: Literal["exact", "bounded", "measured", "estimated", "fixed"]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    last_time: float = Field(ge=0)
    states: list[str]
    items: list[_Item]
    digests: list[str]


def read_validity(table: dict[str, Any]) -> tuple[Validity, set[str]]:
    """The limits, and the digests of the entries that they hold for."""
    try:
        found = _Table.model_validate(table)
    except ValidationError as failure:
        error = failure.errors()[0]
        place = ".".join(map(str, ["validity", *error["loc"]]))
        raise InputError(f"{place}: {error['msg'].lower()}. Save the model again.") from None
    items = tuple(Spent(item.source, item.error, item.basis) for item in found.items)
    return Validity(items, tuple(found.states), found.last_time), set(found.digests)


def digests(
    system: list[Any], observables: Mapping[str, Any], states: Mapping[str, Any]
) -> dict[str, str]:
    """A digest of each part's expressions, by which an edit is noticed.

    Spaces do not count. Nor does the name of the array file, whose keys are digests already.
    """
    found = {}
    for place, entry in by_place(" ; ".join(map(_text, system)), observables, states).items():
        text = re.sub(r'"[^":]*:(?=\w+")|\s', "", _text(entry))
        found[place] = hashlib.sha256(f"{place}={text}".encode()).hexdigest()[:16]
    return found


def _text(entry: Any) -> str:
    return ",".join(map(_text, entry)) if isinstance(entry, list) else str(entry)
