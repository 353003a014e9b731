"""Making operators from examples: ``design`` finds one window, ``train`` many."""
