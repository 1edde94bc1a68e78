"""The service against the paper's benchmark."""

import numpy as np
import pytest

from slicewise.client import Client
from slicewise.schemas import LearnerSettings, Report, SliceRequest
from slicewise_sim.experiments.slicing import Episode, Setting, play, regret
from tests.learners import EXPONENTIAL_KINDS

pytestmark = pytest.mark.slow  # long runs


@pytest.mark.parametrize("kind", EXPONENTIAL_KINDS)
def test_a_seeded_run_gives_the_same_chains_over_http_and_in_process(server, kind):
    episode = Episode(Setting(steps=300), seed=11)
    world, client, name = episode.world, Client(server.url), f"seeded-{kind}"
    client.apply(name, world.network(LearnerSettings(kind=kind, seed=11)))
    chains = []
    for step, demand in enumerate(zip(episode.loads_mbps, episode.targets_ms, strict=True)):
        placed = client.place(name, SliceRequest(load_mbps=demand[0], latency_ms=demand[1]))
        chains.append([world.numbers[f"{hop.domain}/{hop.block}"] for hop in placed.chain])
        hops = zip(
            placed.chain, episode.means_ms[step, chains[-1]] * episode.noise[step], strict=True
        )
        client.report(
            name, [Report(slice_id=placed.id, domain=h.domain, latency_ms=ms) for h, ms in hops]
        )
    assert chains == play([Episode(episode.setting, 10), episode], kind)[1].tolist()


def test_rpts_reproduces_the_authors_regret():
    regrets = regret(Setting(steps=2000), "rpts", range(100))[:, -1]
    assert abs(np.mean(regrets) - 5.48) < 3 * np.std(regrets, ddof=1) / 10
