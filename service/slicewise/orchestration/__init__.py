"""The use cases, with no HTTP and no Redis commands."""
