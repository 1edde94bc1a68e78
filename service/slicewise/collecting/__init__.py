"""Feed a network from Prometheus. docs/prometheus.md says what it reads, and how."""
