"""The compiled code that runs tables and networks on arrays."""
