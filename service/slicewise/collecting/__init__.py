"""Feed a network from Prometheus. docs/reference/prometheus.md says what is read, and how."""
