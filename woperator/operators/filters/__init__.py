"""The image filters of a trained model, and how their results become the planes of its tables."""
