"""The HTTP face of the engine: thin routers over the use cases."""
