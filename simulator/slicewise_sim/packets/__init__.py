"""`--world linux`: blocks are kernel queues, slices are UDP flows, and latency is measured.

    source ══ ran ══▶ router ══ transport ══▶ router ══ core ══▶ sink

The source, the routers and the sink are network namespaces. Each block is a veth pair between two
of them, with a token bucket (`tbf`) at its entry. A slice has an address of its own, and each
domain routes that address into the slice's block. A protected slice has a second address, to which
every packet is sent too.

    namespaces.py   makes the namespaces, in a separate process that can reach no other network
    traffic.py      sends and times the packets there
    testbed.py      starts that process, and talks to it
    manager.py      a domain manager: the example to follow for a real one
    simulation.py   the slices, the fading link, and the score
"""
