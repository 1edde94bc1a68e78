"""A network that can be booked through CAMARA, and requests for it."""

import numpy as np

from tests.calls import ahead, two_sites

ROOT = "/network-slice-booking/v0.2rc1"


def teach(net):
    for key in net.blocks():
        for load_mbps in (0, 100):
            net.probe(key, np.random.default_rng(0).exponential(2, 300), load_mbps=load_mbps)
    return net


def bookable(guarded, kind="rpts", **settings):
    return teach(guarded.network(two_sites(kind) | settings))


def circle(longitude=16.5, latitude=48.5, radius=800):
    centre = {"latitude": latitude, "longitude": longitude}
    return {"areaType": "CIRCLE", "center": centre, "radius": radius}


def booking(area=None, **profile):
    return {
        "serviceTime": {"startDate": ahead(hours=1), "endDate": ahead(hours=2)},
        "serviceArea": area or circle(),
        "sliceQosProfile": {
            "maxNumOfDevices": 5,
            "downStreamRatePerDevice": {"value": 300, "unit": "kbps"},
            "upStreamRatePerDevice": {"value": 1, "unit": "Mbps"},
            "downStreamDelayBudget": {"value": 1, "unit": "Seconds"},
            "upStreamDelayBudget": {"value": 80, "unit": "Milliseconds"},
            **profile,
        },
    }
