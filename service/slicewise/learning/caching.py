"""The one way in which learners cache a result that depends on arguments.

A result is kept on the unchanging object that it was derived from, so it is never out of date, and
it goes when that object does. `functools.cached_property` does the same where there are no
arguments.
"""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(most: int) -> Callable[[Function], Function]:
    """Return a decorator that caches a function's results on its first argument.

    The other arguments are the key. A cache that already holds `most` results is emptied before it
    takes another.
    """

    def decorate(function: Function) -> Function:
        name = f"_remembered_{function.__name__}"

        @wraps(function)
        def look_up(owner: object, *key: Hashable) -> Any:
            try:
                return owner.__dict__[name][key]
            except KeyError:
                pass
            results = owner.__dict__.setdefault(name, {})
            if len(results) >= most:
                results.clear()  # in one step, since several threads may share the owner
            result = results[key] = function(owner, *key)
            return result

        return cast(Function, look_up)

    return decorate
