"""The learners, which model each block's latency and choose chains.

They do no I/O and read no clock.

learner.py   the interface that every learner implements
paper/       the paper's algorithms, `rpts` and `pts`, and its latency model
adaptive/    a quicker learner for the same model
measured/    a learner for real networks, whose latency may have any shape
search/      how the learners search a network for the best chain
promises/    what a promise is, when it holds, and when a slice should move to keep it

measured/__init__.py explains the labels on constants, such as `judged`, `budget` and `policy`.
"""
