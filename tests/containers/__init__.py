"""The Dockerfile and the Compose files, on a real Docker engine. See `make test-containers`."""
