"""What an operator is, how one is designed, and the one way to run it."""
