"""The Slicewise simulator: domain managers, traffic, the demo and the experiments."""
