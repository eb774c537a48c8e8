"""Finding the fields that a row names, in a type's schema and then in its messages.

A message has one entry, or one for each item of the list that `each` names. A path is looked up in
the entry, and then in what holds the entry, up to the message. A path that passes through another
list takes the item with the entry's own number. That reads types such as `int64[] ids` beside
`Pose[] poses`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ...formation.measurement import BadInput
from ...formation.message_fields import ITSELF
from .schema import NUMBERS, SEQUENCE, Field, Schema, is_foreign

MAX_LISTED_FIELDS = 40  # in an error


class Place(NamedTuple):
    """One entry of a decoded message."""

    scopes: tuple[Any, ...]
    """The message, each list's item on the way, and so last the entry."""
    number: int
    total: int
    """How many entries the innermost list has."""


class Found(NamedTuple):
    """Where a path leads."""

    field: Field
    get: Callable[[Place], Any]
    holder: "Found | None" = None
    """The message or the part of it that has this field."""


class Finder:
    def __init__(self, root: str, schema: Schema, each: str) -> None:
        self._root, self._schema = root, schema
        self.scopes = [Found(Field("", root), _scope(0))]
        """What each of a `Place`'s scopes is."""
        self._each: list[Field] = []
        kind = root
        for name in each.split(".") if each else ():
            self._each.append(field := self._field(kind, name, each))
            kind = field.kind
            if field.size is not None:
                self.scopes.append(Found(Field(name, kind), _scope(len(self.scopes))))
        if each and self._each[-1].size is None:
            raise self.misfit(f"each={each} is no list")

    def places(self, message: Any) -> list[Place]:
        found = [(message, Place((message,), 0, 1))]
        for name, _, size in self._each:
            if size is None:
                found = [(value[name], place) for value, place in found]
            else:
                found = [
                    (item, Place((*place.scopes, item), number, len(value[name])))
                    for value, place in found
                    for number, item in enumerate(value[name])
                ]
        return [place for _, place in found]

    def find(self, path: str, outermost: bool = False, whole: bool = False) -> Found:
        """A ValueError that lists the type's fields, if there is no such path.

        With `outermost`, the message's own fields come before the entry's. With `whole`, a list of
        numbers at the end of the path is one value, such as a vector.
        """
        if path == ITSELF:
            return self.scopes[-1]
        steps = [step.rstrip("]").partition("[")[::2] for step in path.split(".")]
        scopes = self.scopes if outermost else self.scopes[::-1]
        found = next((each for each in scopes if self.has(each, steps[0][0])), scopes[0])
        for left, (name, index) in zip(range(len(steps) - 1, -1, -1), steps, strict=True):
            self._field(found.field.kind, name, path)
            found = self.part(found, name)
            if index:
                found = self._item(found, int(index))
            elif found.field.size and not (whole and not left and found.field.kind in NUMBERS):
                found = self._in_step(found)
        return found

    def has(self, found: Found, *names: str) -> bool:
        fields = self._schema.get(found.field.kind, ()) if found.field.size is None else ()
        return {field.name for field in fields}.issuperset(names)

    def part(self, found: Found, name: str) -> Found:
        """One of its fields, which it `has`."""
        get = found.get
        return Found(self._field(found.field.kind, name, name), lambda at: get(at)[name], found)

    def misfit(self, cause: str) -> ValueError:
        return ValueError(f"{cause}. {describe(self._root, self._schema)}")

    def _field(self, kind: str, name: str, path: str) -> Field:
        for field in self._schema.get(kind, ()):
            if field.name == name:
                return field
        raise self.misfit(f"there is no field {path}")

    def _item(self, found: Found, index: int) -> Found:
        (name, kind, size), get = found.field, found.get
        if size is None or (size != SEQUENCE and index >= size):
            raise self.misfit(f"{name} has no item {index}")

        def item(place: Place) -> Any:
            if index >= len(items := get(place)):
                raise BadInput(f"{name} has {len(items)} items, and so no item {index}")
            return items[index]

        return Found(Field(name, kind), item)

    def _in_step(self, found: Found) -> Found:
        (name, kind, _), get = found.field, found.get
        if not self._each:
            raise self.misfit(f"{name} is a list, so name it in each= or pick one, as {name}[0]")

        def item(place: Place) -> Any:
            if len(items := get(place)) != place.total:
                raise BadInput(f"{place.total} entries came with {len(items)} in {name}")
            return items[place.number]

        return Found(Field(name, kind), item)


def _scope(level: int) -> Callable[[Place], Any]:
    return lambda place: place.scopes[level]


def describe(root: str, schema: Schema) -> str:
    """The fields of a type, and of the types within it that are not those of ROS itself."""
    return "; ".join(f"{kind} has {_listed(schema[kind])}" for kind in _own_types(root, schema))


def _listed(fields: Sequence[Field]) -> str:
    more = ", ..." if len(fields) > MAX_LISTED_FIELDS else ""
    return (", ".join(map(str, fields[:MAX_LISTED_FIELDS])) or "no fields") + more


def _own_types(root: str, schema: Schema) -> Iterator[str]:
    seen = [root] if root in schema else []
    for kind in seen:  # which grows meanwhile
        yield kind
        for field in schema[kind]:
            if field.kind in schema and field.kind not in seen and is_foreign(field.kind):
                seen.append(field.kind)
