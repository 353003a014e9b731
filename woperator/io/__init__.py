"""Images, lists, models and the formats of other tools: the only code that touches a disk."""
