"""`slicewise agent`: a domain manager that is ready to run, with two drivers.

config.py    the agent's configuration file
program.py   the `exec` driver, which runs the user's program
linux/       the `linux` driver, for a gateway with several uplinks
notes.py     what the agent must remember across a restart
"""
