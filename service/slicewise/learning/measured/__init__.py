"""The `measured` learner, which models latency of any shape against a block's total load.

At total load x, a block's next probe is lost with chance loss(x), or else takes

    level * (curve(x) + spread(x) * R)  +  error(x) * T  +  unseen(x) * U

    curve    never falls; knots pool loads that do not differ significantly       curve.py
    level    is constant between shifts, which a CUSUM test finds                 structure.py
    spread   is curve(x) less a fitted origin                                     structure.py
    R        is a residual. Up to its 98th percentile, one of the latest 4,096,   shape.py
             with recent ones weighted most. Above it, one of all that were seen  tail.py
             at this load or higher, for as far back as the block was like this   memory.py
    error    is the standard error of the curve at x, and T is Student's t        model.py
    unseen   is a queue's rise past the loads that were seen, and U is lognormal  model.py
    loss     is one rate, or two if a test splits it by time or by load           loss.py

A few imagined samples beyond the seen ones fade as evidence grows. A chain's latency is the sum
over its blocks, by convolution (sums.py), which its own samples may correct (../end_to_end.py).
Whatever the target, its chance of a miss is at least the root of the sum of 1 / (n + 1)² over its
blocks, where n is a block's evidence (forecast.py).

A promise takes the cheapest chain whose chance reaches the reliability (promising.py; among many,
screening.py and bounding.py). Other demands get Thompson sampling (exploring.py). The state is just
the samples and their summaries (window.py): all else is fitted from them, when refitting.py says.

Each constant names its source. `derived` follows from the mathematics, and `convention` from
common practice. `prior` is an assumption about what has not been seen. `policy` is a choice of
behaviour, and `budget` one of time or memory. `judged` was set by judgement while building on
synthetic seeds 0 to 5; the figure beside it shows its scale, and is no derivation. Numbers such as
1e-9 only keep a division or a logarithm finite, or break a tie.
"""
