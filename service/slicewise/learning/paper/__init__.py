"""Regenerative Particle Thompson Sampling (Zhou, Hajek, Choi and Walid; arXiv 2203.08082).

To follow the paper, read these in order:

    model.py         a block's latency is exponential, with a mean that grows with the load
    particles.py     each block has a set of weighted guesses at its two parameters
    rewards.py       a chain is scored by the Gaussian approximation of its reward
    regeneration.py  guesses that have lost their weight are replaced
    rpts.py          the algorithm: draw, choose, reweight and regenerate

The other files go beyond the paper, to make promises on its model. `adaptive` uses them too.

    exponential.py       the part of a learner that predicts, promises and refuses
    beliefs.py           the chances that weighted guesses give a chain
    exponential_sums.py  the exact distribution of a sum of exponential latencies
"""
