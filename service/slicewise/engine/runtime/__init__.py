"""Queue the work for each network, and exchange it with the store in turns."""
