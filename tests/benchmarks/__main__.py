"""Run the benchmarks, or those named, and print each ratio: ``python -m tests.benchmarks``."""

import sys

from tests.benchmarks import computing, reading

BENCHMARKS = [computing.grid, computing.dispersion, reading.csv_year]

missed = False
for benchmark in BENCHMARKS:
    if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
        result = benchmark()
        bound = "at least" if result.higher_is_better else "at most"
        print(
            f"{result.work}\n    {result.ratio:.3g} ({bound} {result.must:g}: "
            f"{'met' if result.met else 'MISSED'}); {result.detail}",
            flush=True,
        )
        missed |= not result.met
sys.exit(missed)
