"""Reproduce the figures of the docs, as Markdown tables: `python examples/benchmarks [name ...]`."""

import argparse
import os
import warnings


def main():
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # Before NumPy loads.
    from choice import choice
    from clients import clients
    from curve_fits import curve_fits
    from curves import fits
    from everyday import everyday, kinks
    from modelling import modelling
    from models import models
    from paper_dust import paper_dust
    from paper_fonco import paper_fonco
    from paper_ssqp import paper_ssqp
    from paper_steering import paper_steering
    from paper_trlsep import paper_trlsep
    from papers import published
    from scale import fill, mesh, million
    from simulations import simulations
    from suites import hard, large, small, speed
    from workloads import collocation, growth, portfolio, sweep, threads, workers

    of_users = (
        everyday,
        simulations,
        curve_fits,
        fits,
        modelling,
        clients,
        kinks,
        collocation,
        portfolio,
        sweep,
        workers,
        threads,
    )
    of_cutest = (small, speed, hard, large, models, growth, mesh, fill, million)
    of_papers = (published, paper_dust, paper_fonco, paper_steering, paper_ssqp, paper_trlsep, choice)
    benchmarks = {each.__name__: each for each in (*of_users, *of_cutest, *of_papers)}
    listing = "\n".join(f"  {name:14} {each.__doc__}" for name, each in benchmarks.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="by default, all of these")
    names = parser.parse_args().names or benchmarks
    if unknown := set(names) - set(benchmarks):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    for name in names:
        print(f"\n## {name}")
        benchmarks[name]()


if __name__ == "__main__":
    main()
