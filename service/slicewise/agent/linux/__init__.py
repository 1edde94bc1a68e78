"""The `linux` driver. The kernel moves every packet, and this package only configures it.

A packet's way through the gateway:

    1. nftables finds its slice, and marks it with that slice's uplinks      matching.py, ruleset.py
    2. a routing rule sends the mark to that uplink's own table              routing.py
    3. nftables copies it to the second uplink, if the slice is protected    ruleset.py
    4. `htb` queues it in its slice's class                                  queues.py

gateway.py keeps all four in step with the slices. probing.py and liveness.py measure the uplinks,
and reporting.py tells the orchestrator. agent.py runs them all. names.py lists what the driver owns
in the kernel.
"""
