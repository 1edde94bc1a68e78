"""Read users' network files and measurement files, and write files safely."""
