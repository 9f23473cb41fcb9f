"""SlicedSelection against the same estimator as a plain NumPy loop, on one core."""

import os
import warnings

import designs
import numpy as np
import pandas as pd
from common import pin, report, seconds


def plain(frame: pd.DataFrame, alphas: np.ndarray) -> np.ndarray:
    """The outcome direction, with the same slices and the same search for α."""
    x = frame.iloc[:, :10].to_numpy()
    root = np.linalg.cholesky(np.cov(x.T, ddof=0))
    white = np.linalg.solve(root, (x - x.mean(axis=0)).T).T
    kernels = []
    for y in frame[["y1", "y2"]].to_numpy().T:
        seen = np.flatnonzero(~np.isnan(y))
        count, labels = np.clip(len(seen) // 30, 2, 10), np.full(len(y), -1)
        labels[seen[np.argsort(y[seen])]] = (np.arange(len(seen)) + 0.5) / len(seen) * count + 1e-9
        groups = [white[labels == h] for h in range(-1, count)]
        shares = np.array([len(group) for group in groups]) / len(y)
        means = np.array([group.mean(axis=0) for group in groups])
        spreads = np.array([np.cov(group.T, ddof=0) for group in groups])
        spreads -= np.tensordot(shares, spreads, 1)
        between = means.T * shares @ means
        kernels.append((between @ between, np.tensordot(shares, spreads @ spreads, 1)))

    def pooled(alpha: list[float]) -> np.ndarray:
        return sum((1 - a) * one + a * two for a, (one, two) in zip(alpha, kernels, strict=True))

    def separation(alpha: list[float]) -> float:
        values = np.linalg.eigvalsh(pooled(alpha))
        return values[-2] / values[:-2].mean()

    alpha = max(([a, 0.02] for a in alphas), key=separation)
    alpha = max(([alpha[0], a] for a in alphas), key=separation)
    basis, triangle = np.linalg.qr(root[:9].T)
    nearest = np.linalg.svd(basis.T @ np.linalg.eigh(pooled(alpha))[1][:, -2:])[0][:, 0]
    return np.linalg.solve(triangle, nearest)


def main() -> None:
    pin(sorted(os.sched_getaffinity(0))[:1])
    import jaxsel as js
    from jaxsel.models.sliced.directions import ALPHAS

    warnings.simplefilter("ignore", js.JaxselWarning)
    frames = [designs.chavent(seed) for seed in range(500)]
    model = js.SlicedSelection(*designs.SLICED, ["y1", "y2"])
    found = model.fit_many(frames, strategy="map").params["outcome"]
    np.testing.assert_allclose(
        found[:50].abs(), np.abs([plain(f, ALPHAS) for f in frames[:50]]), atol=1e-7
    )
    rounds = np.array([
        [seconds(lambda: model.fit_many(frames, strategy="map").params),
         seconds(lambda: [plain(f, ALPHAS) for f in frames])]
        for _ in range(3)
    ])  # fmt: skip
    ours, theirs = len(frames) / np.median(rounds, axis=0)
    report(
        "times plain NumPy",
        rounds[:, 1] / rounds[:, 0],
        f"{ours:.0f} against {theirs:.0f} fits a second.",
    )


if __name__ == "__main__":
    main()
