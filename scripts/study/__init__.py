"""The experiments of the U-curve paper, as ``scripts/experiment.py`` runs them."""
