"""Finding an image's channels by their names."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from ..support.errors import InputError, warn
from .raster import Channels, Raster


def by_name(raster: Raster, wanted: tuple[str, ...], name: str) -> Raster:
    """The wanted channels, in their order. Where names cannot tell, the image as it is."""
    if not wanted or raster.names is None or raster.names == wanted:
        return raster
    places = {key: place for place, key in enumerate(_keys(raster.names))}
    keys = _keys(wanted)
    missing = [own for own, key in zip(wanted, keys, strict=True) if key not in places]
    if not missing:
        order = [places[key] for key in keys]
        if not isinstance(raster, Channels):
            return raster
        if len(order) == 1:
            only = raster.with_values(raster.values[..., order[0]], raster.alpha)
            return replace(only, names=wanted)
        return replace(raster, values=raster.values.take(order, axis=2), names=wanted)
    is_named = any(raster.names)
    shares_a_name = any(key in places for key in keys if key[0])
    if shares_a_name or (is_named and raster.channels != len(wanted)):
        raise InputError(
            f"{name} has no channel named {_listed(missing)}, which the model needs; "
            f"its channels are {_listed(raster.names)}"
        )
    if raster.channels == len(wanted) and (is_named or len(wanted) > 1):
        own = f"calls its channels {_listed(raster.names)}" if is_named else "names no channels"
        warn(f"{name} {own}; they were taken for {_listed(wanted)}, in that order", topic="names")
    return raster


def _keys(names: Iterable[str]) -> list[tuple[str, int]]:
    """Letter case and outer spaces do not count. Channels of one name go by their order."""
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        plain = unicodedata.normalize("NFKC", name).strip().casefold()
        keys.append((plain, seen[plain]))
        seen[plain] += 1
    return keys


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
