"""What only models of format 1 need. It is frozen: their outputs must never change."""
