"""CAMARA's own scenarios and OpenAPI file, on a real server. See docs/reference/standards.md."""
