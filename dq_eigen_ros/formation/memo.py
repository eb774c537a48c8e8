"""Work that depends only on the graph, which is often the same from one report to the next.

Poses change with every report, and links seldom do.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def remembered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keeps the last result, which must not be changed. Arguments are numbers and arrays."""
    last: tuple[Any, Any] = (None, None)

    @wraps(function, updated=())
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        nonlocal last
        key = [np.asarray(each).tobytes() for each in arguments], keywords
        known, result = last
        if key != known:
            result = function(*arguments, **keywords)
            last = key, result
        return result

    return wrapper
