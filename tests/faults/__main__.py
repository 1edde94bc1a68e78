"""Run many seeded faults, shared among the set-ups. Each stops at the first loss that it finds."""

import argparse
import random
import shutil
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.containers.images import base_images
from tests.containers.partitions import PartitionCampaign
from tests.faults.campaign import LoopbackCampaign

CAMPAIGNS = {name: kind for kind in (LoopbackCampaign, PartitionCampaign) for name in kind.SETUPS}


def run_one(folder, setup_name, count, seed):
    (folder := folder / setup_name).mkdir()
    campaign = CAMPAIGNS[setup_name]
    faults = random.Random(f"{seed}-{setup_name}").choices(campaign.faults_of(setup_name), k=count)
    try:
        return campaign(folder, setup_name, seed).run(faults)
    except Exception:
        traceback.print_exc()  # now, since the other set-ups run on for minutes
        raise


def main():
    parser = argparse.ArgumentParser(prog="make faults ARGS=", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--setups", nargs="+", choices=CAMPAIGNS, default=LoopbackCampaign.SETUPS)
    options, started_s = parser.parse_args(), time.monotonic()
    folder, names = Path(tempfile.mkdtemp(prefix="slicewise-faults-")), options.setups
    print(f"The servers' logs are in {folder}, and stay there if it fails.", flush=True)
    if set(names) & set(PartitionCampaign.SETUPS):
        base_images()  # once, before the set-ups would each make them

    with ProcessPoolExecutor(len(names)) as pool:
        counts = [len(range(first, options.faults, len(names))) for first in range(len(names))]
        runs = [
            pool.submit(run_one, folder, *p, options.seed) for p in zip(names, counts, strict=True)
        ]
        everything = Counter()
        for name, run in zip(names, runs, strict=True):
            totals, seconds = run.result()
            everything += totals
            print(f"\n{name}: {_listed(totals)}")
            for what, times_s in sorted(seconds.items()):
                print(f"  {len(times_s):5} × {what}: at most {max(times_s):.1f} s", flush=True)
    minutes = (time.monotonic() - started_s) / 60
    verdict = "Nothing lost, doubled, overbooked or over quota"
    print(f"\n{verdict} in {minutes:.0f} min: {_listed(everything)}")
    shutil.rmtree(folder)


def _listed(totals):
    return ", ".join(f"{count:,} {name}" for name, count in totals.items())


if __name__ == "__main__":
    main()
