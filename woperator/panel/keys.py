"""Keys that work for as long as the panel is open."""

from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary


class Keys:
    def __init__(self, actions: dict[str, Callable[[], None]]) -> None:
        self._actions = actions
        self._before: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()

    def bind(self, owners: Iterable[Any]) -> None:
        """On a viewer, whose keys yield to those of the active layer, and on layers."""
        for owner in owners:
            if owner not in self._before:
                self._before[owner] = {
                    key: owner.bind_key(key, lambda _, action=action: action(), overwrite=True)
                    for key, action in self._actions.items()
                }

    def release(self) -> None:
        for owner, keys in self._before.items():
            for key, action in keys.items():
                owner.bind_key(key, action, overwrite=True)
        self._before.clear()
