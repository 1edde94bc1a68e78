"""The use cases, as plain steps over the engine. They know neither HTTP nor Redis."""
