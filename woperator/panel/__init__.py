"""The napari panel, in which a model is learned from painted strokes.

Start at `session`, which holds the state and the actions. Only `widget` and `controls` need Qt,
and no module imports napari as it loads.
"""
