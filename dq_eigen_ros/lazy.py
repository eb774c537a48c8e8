"""A property, or a function's result, that is worked out when it is first read, and then kept.

Before Python 3.12, `functools.cached_property` takes one lock for all instances of a class. A
thread that solves a large spectrum then holds up every other thread that reads the same property of
another object. This one has no lock. If two threads read it at once, both work it out.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, overload

Value = TypeVar("Value")


class lazy(Generic[Value]):
    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function, self._name, self.__doc__ = function, function.__name__, function.__doc__

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> "lazy[Value]": ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Value: ...

    def __get__(self, instance: object, owner: type | None = None) -> "Value | lazy[Value]":
        if instance is None:
            return self
        value = instance.__dict__[self._name] = self._function(instance)
        return value


def once(function: Callable[[], Value]) -> Callable[[], Value]:
    """As `functools.cache`, which is too slow to set up anew for every report."""
    results: list[Value] = []

    def result() -> Value:
        if not results:
            results.append(function())
        return results[0]

    return result
