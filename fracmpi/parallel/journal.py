"""How an algorithm offers its progress to a checkpoint, without knowing about files."""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]
"""Values are arrays, numbers, strings, and lists or string-keyed dictionaries of these."""


class Journal:
    """Named pieces of finished work. This base class remembers nothing and never stops a run.

    A state is the same on every process and does not depend on how many there are.
    """

    def recall(self, name: str) -> State | None:
        """What the run being resumed had recorded under `name`."""
        return None

    def holds(self, prefix: str) -> bool:
        """Whether that run had recorded any name that starts with `prefix`."""
        return False

    def record(self, name: str, state: Callable[[], State]) -> None:
        """Offer progress. `state` may be collective, and is called for each later checkpoint."""

    def drop(self, prefix: str) -> None:
        """Forget every name that starts with `prefix`: later work has superseded it.

        Record that work soon: until then, a pause neither saves nor stops.
        """

    def wants_stop(self) -> bool:
        """Whether this process would make the next pause stop the run. Not collective."""
        return False

    def pause(self) -> None:
        """A chance to write a checkpoint, and to raise `Stopped`. Collective."""
