"""Faults on real local servers, under traffic that a ledger accounts for. See `make faults`."""
