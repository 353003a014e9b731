"""What an operator is made of, as plain data."""
