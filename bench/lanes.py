"""The share of lane-steps that do useful work under `vmap`: python bench/lanes.py [--fits N]

All the climbs on a data set share one loop, with one evaluation in each step. A chunk steps every
lane until only its stragglers are left, and then those until the slowest ends. So the share follows
from the counts of evaluations, on any device.
"""

import argparse

import designs
import numpy as np
from common import header, row

import jaxsel as js
from jaxsel.engine.stragglers import stragglers_among

LANES = (16, 64, 256, 1024)


def steps(margin: str, formulas: tuple[str, str], fits: int) -> np.ndarray:
    """For each data set, with the default starts."""
    model = js.CopulaSelection(*formulas, margin=margin)
    frames = [designs.equation_9(seed, margin=margin) for seed in range(fits)]
    return model.fit_many(frames, progress=False).evaluations


def useful_share(counts: np.ndarray, lanes: int) -> float:
    chunks = np.sort(counts[: len(counts) - len(counts) % lanes].reshape(-1, lanes), axis=1)
    few = stragglers_among(lanes)
    together, slowest = chunks[:, -1 - few], chunks[:, -1]
    return chunks.sum() / (lanes * together + few * (slowest - together)).sum()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=LANES[-1], help="for each model")
    fits = parser.parse_args().fits
    widths = [lanes for lanes in LANES if lanes <= fits]
    header("Model", *(f"{lanes:,} lanes" for lanes in widths))
    for name, margin, formulas in (
        ("normal outcome", "normal", designs.LINEAR),
        ("normal outcome, cubic splines", "normal", designs.formulas("cr")),
        ("binary outcome", "bernoulli", designs.LINEAR),
        ("Poisson outcome", "poisson", designs.LINEAR),
    ):
        counts = steps(margin, formulas, fits)
        row(name, *(f"{useful_share(counts, lanes):.0%}" for lanes in widths))
