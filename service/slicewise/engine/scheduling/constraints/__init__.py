"""The constraints, which say which blocks a slice may use. Each is one small file."""
