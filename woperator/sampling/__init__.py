"""Windows, the patterns seen through them, and how often each pattern had each label."""
