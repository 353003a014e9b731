"""Images larger than memory: opening them, and working from disk to disk."""
