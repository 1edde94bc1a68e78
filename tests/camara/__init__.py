"""CAMARA's own scenarios and OpenAPI file, against a real server. See docs/standards.md."""
