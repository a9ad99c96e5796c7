"""Compare tdsfast with known answers on many generated hard systems.

Run from the checkout: ``python -m scripts.campaign``. The families are in tests/campaign/.
"""

import argparse
import collections
import time

import joblib

from tests.campaign import ANALYSES, RUNS
from tests.campaign.judge import judge as judge_analysis
from tests.campaign.roots import FAMILIES, judge, problem

ROOT_SEEDS = 1600


def trial(family, seed):
    start = time.process_time()
    try:
        if family in ANALYSES:
            verdict, why = judge_analysis(ANALYSES[family], seed)
        else:
            verdict, why = judge(problem(family, seed))
    except Exception as error:
        verdict, why = "raised", repr(error)
    return seed, verdict, why, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=[*FAMILIES, *ANALYSES])
    parser.add_argument("--each", type=int, help="systems in each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    total = collections.Counter()
    for family in options.families:
        seeds = range(options.first, options.first + (options.each or RUNS.get(family, ROOT_SEEDS)))
        results = joblib.Parallel(options.jobs)(joblib.delayed(trial)(family, s) for s in seeds)
        counts = collections.Counter(verdict for _, verdict, _, _ in results)
        seed, _, _, longest = max(results, key=lambda result: result[3])
        print(f"{family}: {dict(counts)}; slowest is seed {seed}, {longest:.2f} s", flush=True)
        for kind in ("wrong", "raised", "unconfirmed", "overruled"):
            for seed, verdict, why, _ in [result for result in results if result[1] == kind][:4]:
                print(f"    seed {seed} {verdict}: {why[:110]}", flush=True)
        total += counts
    print(f"{total.total()} systems: {dict(total)}")
    return bool(total["wrong"] or total["raised"])


if __name__ == "__main__":
    raise SystemExit(main())
