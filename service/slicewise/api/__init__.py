"""The HTTP face of the orchestrator: thin routers over the use cases."""
