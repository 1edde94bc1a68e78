def test_delivery_is_the_sum_once_every_domain_has_reported(net):
    def report(slice_id, domain, latency_ms):
        outcome = {"lost": True} if latency_ms is None else {"latency_ms": latency_ms}
        net.report({"slice_id": slice_id, "domain": domain, **outcome})
        return net.get(f"/slices/{slice_id}").json()["delivered_ms"]

    net.place(10, 80, id="promised", reliability=0.5)
    net.place(10, 20, id="plain")
    net.place(10, 1e-6, reliability=0.5)
    assert [report("promised", *hop) for hop in [("ran", 1), ("ran", 4), ("core", 6)]] == [
        None,
        None,
        10,
    ]
    assert [report("promised", *hop) for hop in [("core", 1), ("ran", None)]] == [5, None]
    assert [report("plain", *hop) for hop in [("core", 20), ("ran", 10)]] == [None, 30]

    periods = net.get("/activity", window_s=60).json()["periods"]
    expected = {
        "placed": 2,
        "refused": 1,
        "measured": 3,
        "within_target": 1,
        "promised": 2,
        "kept": 1,
    }
    assert len(periods) == 12
    assert {name: sum(period[name] for period in periods) for name in expected} == expected
    assert {period["mean_delivered_ms"] for period in periods} - {None} in ({20}, {10, 30})
