"""The learners and their mathematics. NumPy and SciPy only: no I/O and no clock."""
