"""Soaks the device line with equipment that misbehaves, and checks all that a master is told."""

import argparse
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from soak.device_line.results import Result
from soak.device_line.sites import SITES

ROUND_EXCHANGES = 5000  # then the converter starts afresh, on the other path of a reply


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--exchanges", type=int, default=1_000_000, help="shared among the sites")
    add("--seed", type=int, default=1)
    add("--sites", nargs="+", choices=list(SITES), default=list(SITES), metavar="SITE",
        help=", ".join(SITES))  # fmt: skip
    add("--round", type=int, help="repeat only this round, as a failure names it")
    add("--jobs", type=int, default=1, help="how many processes")
    add("--count", action="store_true", help="count faults by kind, and do not stop at the first")
    add("--examples", action="store_true", help="with --count, show the first of each kind")
    add("--well-behaved", action="store_true", help="no misbehaviour, and no freezes")
    add("--checkout", type=Path, help="soak the firmware of another checkout")
    options = parser.parse_args()
    if options.exchanges < 1 or options.jobs < 1:
        parser.error("--exchanges and --jobs must be 1 or more")
    if options.checkout and not (options.checkout / "tests/rig.py").is_file():
        parser.error(f"{options.checkout} is not a checkout: it has no tests/rig.py")
    return options


def use_checkout(checkout):
    """The rig and the fakes come from there too, as they belong with the firmware."""
    sys.dont_write_bytecode = True
    sys.path[:0] = [str(checkout / part) for part in ("firmware", "host_tools", "tests")]


def run_round(*arguments):
    from soak.device_line import rounds  # only now, as it imports the firmware

    began_s = time.process_time()
    result = rounds.run_round(*arguments)
    result.tally["CPU milliseconds"] = int(1000 * (time.process_time() - began_s))
    return result


def plan(name, options):
    """The number and the exchanges of each of a site's rounds."""
    if options.round is not None:
        return [(options.round, ROUND_EXCHANGES)]
    weights = sum(SITES[each].weight for each in options.sites)
    share = math.ceil(options.exchanges * SITES[name].weight / weights)
    starts = range(0, share, ROUND_EXCHANGES)
    return [(number, min(ROUND_EXCHANGES, share - start)) for number, start in enumerate(starts)]


def print_site(name, result):
    tally, writes = result.tally, result.write_share()
    print(
        f"{name:15}{tally['exchanges']:10}{tally['values checked']:9}{result.read_share():8.1%}"
        f"{'' if writes is None else format(writes, '.1%'):>8}{tally['writes: unknown']:9}"
        f"{result.oldest_us / 1e6:8.0f} s{result.faults.total():8}",
        flush=True,
    )
    for kind, count in sorted(result.faults.items()):
        print(f"{count:12}  {kind}")


def main():
    options = parse_options()
    checkout = options.checkout or Path(__file__).parents[3]
    total, failures = Result(), []
    with ProcessPoolExecutor(options.jobs, None, use_checkout, (checkout.resolve(),)) as pool:
        modes = not options.well_behaved, not options.count
        work = {
            name: [
                pool.submit(run_round, name, options.seed, *each, *modes)
                for each in plan(name, options)
            ]
            for name in options.sites
        }
        print("site            exchanges   values   reads  writes  unknown    oldest  faults")
        try:
            for name, futures in work.items():
                result = Result()
                for future in futures:
                    result.add(future.result())
                    if result.faults and not options.count:
                        sys.exit(next(iter(result.reports.values())))
                print_site(name, result)
                if options.examples:
                    print(*result.reports.values(), sep="\n\n")
                failures += [f"{name}: {each}" for each in result.shortfalls(SITES[name])]
                total.add(result)
        finally:
            pool.shutdown(cancel_futures=True)
    print_site("all", total)
    print()
    for what, count in sorted(total.tally.items()):
        print(f"{what:60}{count:10}")
    if total.faults:
        failures.append(f"{total.faults.total()} faults.")
    if failures:
        sys.stdout.flush()
        sys.exit("\n".join(failures))
    print("Nothing wrong.")


if __name__ == "__main__":
    main()
