"""True and false positives of 18 in the papers' designs: boosting, trees or joint as the
argument.
"""

import sys
import warnings

import numpy as np

import distsel as ds
from distsel import simulate
from distsel._engine.cluster import connect

COX, STUTE = ds.Cox("time", "event"), ds.AFT("time", "event", censoring="stute")
CENSORED, WEAK = {"censoring": 1 / 3}, {"effect_size": (0.2, 1)}
TREES = {"learner": "tree", "steps": 40}

# Each suite has its seeds, its designs with the paper's figure, and its methods.
SUITES = {
    "boosting": (
        range(50),
        {
            "all shared, 1": (CENSORED, "18.0 / 0.4"),
            "half shared, 1": (CENSORED | {"overlap": "half"}, "18.0 / 1.4"),
            "none shared, 1": (CENSORED | {"overlap": "none"}, "18.0 / 1.2"),
            "all shared, U(0.2, 1)": (CENSORED | WEAK, "15.7 / 0.0"),
        },
        {
            "AFT": (ds.boost, None, {}),
            "Cox": (ds.boost, COX, {}),
            "AFT, separate": (ds.boost, None, {"combine": "separate", "steps": 200}),
            "AFT, pooled": (ds.boost, None, {"combine": "pooled", "steps": 200}),
            "Stute, similarity 0.3": (ds.boost, STUTE, {"similarity": 0.3}),
        },
    ),
    "trees": (
        range(10),
        {
            "all shared, 1": (CENSORED | {"squared": True}, "6.9 / 3.9"),
            "half shared, 1": (CENSORED | {"squared": True, "overlap": "half"}, "6.3 / 4.9"),
            "none shared, 1": (CENSORED | {"squared": True, "overlap": "none"}, "5.9 / 8.2"),
        },
        {
            "Buckley-James": (ds.boost, None, TREES | {"similarity": 0.3}),
            "Stute": (ds.boost, STUTE, TREES | {"similarity": 0.3}),
            "Stute, separate": (ds.boost, STUTE, TREES | {"combine": "separate"}),
        },
    ),
    "joint": (
        range(200, 300),
        {
            "ρ = 0.3, all shared, U(0.2, 1)": ({"rho": 0.3} | WEAK, "16.5 / 0.0"),
            "ρ = 0.7, half shared, 0.6": (
                {"rho": 0.7, "overlap": "half", "effect_size": 0.6},
                "15.9 / 1.4",
            ),
            "ρ = 0.3, none shared, 0.6": (
                {"rho": 0.3, "overlap": "none", "effect_size": 0.6},
                "17.7 / 0.3",
            ),
        },
        {
            "default": (ds.fit_joint, None, {}),
            "composite MCP": (ds.fit_joint, None, {"similarity": 0}),
            "group MCP": (ds.fit_joint, None, {"penalty": "group-mcp"}),
        },
    ),
}


def run(seed, design, method):
    warnings.simplefilter("ignore")
    (function, outcome, options), data = method, simulate.several_studies(**design, seed=seed)
    return data.score(function(data.data, outcome or data.outcome, **options)).to_numpy()[:2]


if __name__ == "__main__":
    seeds, cases, methods = SUITES[sys.argv[1]]
    print(f"| design | paper | {' | '.join(methods)} |\n{'|---' * (len(methods) + 2)}|")
    with connect(2, None) as client:
        for name, (design, paper) in cases.items():
            tasks = [client.map(run, seeds, design=design, method=m) for m in methods.values()]
            cells = [
                "{:.1f} / {:.1f}".format(*np.mean(client.gather(own), axis=0)) for own in tasks
            ]
            print(f"| {name} | {paper} | {' | '.join(cells)} |", flush=True)
