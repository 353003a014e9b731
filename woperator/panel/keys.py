"""Keyboard shortcuts that work for as long as the panel is open."""

from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary


class KeyBindings:
    """Binds keys on napari's viewer and layers, and can put back the bindings that they had."""

    def __init__(self, actions: dict[str, Callable[[], None]]) -> None:
        """Take the action for each key, by napari's name for the key."""
        self._actions = actions
        # For each viewer or layer, what each key was bound to before; None if nothing.
        self._replaced: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()

    def bind(self, targets: Iterable[Any]) -> None:
        """Bind all keys on each viewer or layer that does not have them yet.

        Layers need them too, since the active layer's keys take precedence over the viewer's.
        """
        for target in targets:
            if target not in self._replaced:
                self._replaced[target] = {
                    key: target.bind_key(key, _as_key_callback(action), overwrite=True)
                    for key, action in self._actions.items()
                }

    def release(self) -> None:
        """Give each viewer and layer back the bindings that it had before."""
        for target, bindings in self._replaced.items():
            for key, callback in bindings.items():
                target.bind_key(key, callback, overwrite=True)
        self._replaced.clear()


def _as_key_callback(action: Callable[[], None]) -> Callable[[Any], None]:
    """Wrap an action so that it ignores the viewer or layer that napari passes to it."""
    return lambda _: action()
