"""`slicewise agent`: a domain manager that is ready to run, with two drivers.

config.py    its configuration file
program.py   the `exec` driver, which runs the user's program
linux/       the `linux` driver, for a gateway with several uplinks
notes.py     what it must remember across a restart
"""
