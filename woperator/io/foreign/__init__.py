"""The file formats of other tools: tables of samples, windows, and exported operators."""
