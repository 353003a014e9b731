"""Text, pictures and pages that show an operator to a person."""
