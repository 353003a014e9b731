"""Applying a model block by block, from disk to disk, with the same result as in memory."""
