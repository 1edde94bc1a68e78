"""The service against the paper's benchmark."""

import numpy as np
import pytest

from slicewise.client import Client
from slicewise.schemas import LearnerSettings, Report, SliceRequest
from slicewise_sim.experiments.slicing import Episode, ServicePlayer, Setting, play
from tests.learners import EXPONENTIAL_KINDS


@pytest.mark.parametrize("kind", EXPONENTIAL_KINDS)
def test_a_seeded_run_gives_the_same_chains_over_http_and_in_process(server, kind):
    episode = Episode(Setting(steps=300), seed=11)
    world, client, name = episode.world, Client(server.url), f"seeded-{kind}"
    client.apply(name, world.network(LearnerSettings(kind=kind, seed=11)))
    chains = []
    for step, demand in enumerate(zip(episode.loads_mbps, episode.targets_ms, strict=True)):
        placed = client.place(name, SliceRequest(load_mbps=demand[0], latency_ms=demand[1]))
        chains.append([world.numbers[f"{hop.domain}/{hop.block}"] for hop in placed.chain])
        hops = zip(placed.chain, episode.latencies_ms(step, chains[-1]), strict=True)
        client.report(
            name, [Report(slice_id=placed.id, domain=h.domain, latency_ms=ms) for h, ms in hops]
        )
    assert chains == play(episode, ServicePlayer(episode, kind)).tolist()


@pytest.mark.slow
def test_rpts_reproduces_the_authors_regret():
    episodes = (Episode(Setting(steps=2000), seed) for seed in range(100))
    regrets = [e.regret(play(e, ServicePlayer(e, "rpts")))[-1] for e in episodes]
    assert abs(np.mean(regrets) - 5.48) < 3 * np.std(regrets, ddof=1) / 10
