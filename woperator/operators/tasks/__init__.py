"""The kinds of output. Each has one `Task`, which encodes, decodes and scores it."""
