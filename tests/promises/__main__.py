"""Run the state machine for longer, with new seeds: python -m tests.promises --help."""

import argparse
import logging
import random
import time
from contextlib import ExitStack, closing, nullcontext

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.promises.machine import Promises
from tests.support import stores
from tests.support.postgres import Postgres

RUNS = 20  # for each seed


def main():
    parser = argparse.ArgumentParser(description="Search for steps that break a delivery rule.")
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--seed", type=int, default=random.randrange(10**9), help="the first one")
    parser.add_argument("--postgresql", action="store_true", help="instead of SQLite")
    parser.add_argument("--shrink", action="store_true", help="look for fewer steps that fail")
    options = parser.parse_args()
    logging.disable()
    with ExitStack() as stack:
        server = options.postgresql and stack.enter_context(closing(Postgres(durable=False)))

        def new_store():
            return stores.new_postgresql(server) if server else nullcontext(stores.new_sqlite())

        end, number = time.monotonic() + 60 * options.minutes, options.seed
        while time.monotonic() < end:
            print(f"Seed {number}", flush=True)
            search(new_store, number, options.shrink)
            number += 1
    print(f"{RUNS * (number - options.seed):,} runs kept every rule.")


def search(new_store, number, shrinks):
    runs = settings(
        max_examples=RUNS,
        stateful_step_count=100,
        phases=[Phase.generate, *[Phase.shrink] * shrinks],
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: Promises(new_store)), settings=runs)


main()
