"""A cached property that takes no lock.

Before Python 3.12, functools holds one lock for all instances. A thread that waits for a task
while it holds that lock can block the very worker thread that would run the task.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached_property(Generic[T]):
    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute

    def __get__(self, instance: Any, owner: type) -> T:
        value = vars(instance)[self.compute.__name__] = self.compute(instance)
        return value
