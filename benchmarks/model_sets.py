"""The g-prior beside BIC, and sets of models beside the whole average, on 20 gaussian terms.

Run `python -m benchmarks.model_sets`. Each time is the least of several runs, taken in turn.
"""

import time

import mami
from benchmarks.problems import simulated

RUNS = 9
# Each call, the one that it is held against, and the most that it may take as a multiple of that.
JOBS = [
    ({"criterion": "g-prior"}, {"criterion": "BIC"}, 1.5),
    ({"criterion": "g-prior", "model_prior": "beta-binomial"}, {"criterion": "BIC"}, 1.5),
    ({"delta": 2}, {}, 2),
    ({"confidence_set": 0.95}, {}, 2),
]


def main() -> None:
    data = simulated("gaussian", 500, 20)

    def seconds(call: dict) -> float:
        started = time.process_time()
        mami.mami(data, outcome="y", **call)
        return time.process_time() - started

    for call, baseline, target in JOBS:
        own, other = map(min, zip(*[(seconds(call), seconds(baseline)) for _ in range(RUNS)], strict=True))
        print(f"{call}: {own:.3f} s, {own / other:.2f} times {baseline or 'the whole average'} (at most {target})")
    bounded, exact = (mami.mami(data, outcome="y", criterion="g-prior", tol=tol).coefficients_ma for tol in (None, 0))
    print(f"The g-prior's bounded search differs from tol=0 by at most {(bounded - exact).abs().max(axis=None):.1e}.")


if __name__ == "__main__":
    main()
