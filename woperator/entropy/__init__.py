"""The penalized mean conditional entropy, compiled."""
