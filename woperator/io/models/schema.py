"""A model as plain JSON data, and back. Kernels check nothing, so everything is checked here."""

from typing import Any

from ...image.conventions import BORDERS, COLOURS
from ...operators.model.cascade import Cascade, Model
from .cascade_schema import describe_cascade, rebuild_cascade
from .checks import choice, field, require
from .members import MemberReader
from .preprocessing_schema import (
    describe_example_channels,
    describe_input,
    describe_voxel,
    rebuild_example_channels,
    rebuild_input,
    rebuild_voxel,
)
from .table_schema import describe_table_model, rebuild_table_model


def describe(model: Model) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return a model's description as JSON data, and its binary members by their names."""
    if isinstance(model, Cascade):
        structure, members = describe_cascade(model)
    else:
        structure, members = describe_table_model(model)
    description = {
        "version": model.version,
        "input": describe_input(model.preprocessing, model.version),
        "border": model.border,
        "foreground": model.foreground,
        "passthrough": model.passthrough,
        **describe_voxel(model.voxel),
        **describe_example_channels(model.example_channels),
        **structure,
        "info": model.info,
    }
    return description, members


def rebuild(description: dict[str, Any], read_member: MemberReader) -> Model:
    """Make a model from its description and binary members, or raise a `DamagedError`.

    The description's "version" must have been checked.
    """
    common_fields = _read_common_fields(description)
    has_steps = "steps" in description
    is_for_volumes = "lag" in description if has_steps else description.get("ndim") == 3
    has_spacing = common_fields["voxel"] is not None
    require(is_for_volumes or not has_spacing, "it has a spacing, but is not for volumes")
    if has_steps and description["version"] > 1:
        return rebuild_cascade(description, read_member, common_fields)
    return rebuild_table_model(description, read_member, common_fields)


def _read_common_fields(description: dict[str, Any]) -> dict[str, Any]:
    """Read and check the fields that both kinds of model have, as keyword arguments for either."""
    passthrough = field(description, "passthrough", list)
    return {
        "preprocessing": rebuild_input(field(description, "input", dict), description["version"]),
        "border": choice(description.get("border"), "the border", BORDERS),
        "foreground": choice(description.get("foreground"), "the foreground", COLOURS),
        "passthrough": tuple(
            choice(colour, "a colour that passes through", COLOURS) for colour in passthrough
        ),
        "info": field(description, "info", dict),
        "voxel": rebuild_voxel(description),
        "example_channels": rebuild_example_channels(description),
    }
