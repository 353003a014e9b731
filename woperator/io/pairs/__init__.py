"""From folders and lists to example pairs."""
