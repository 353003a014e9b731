"""The branch and bound that proves its answer."""
