"""Train the `auto` estimator and write its weights."""

import argparse
from pathlib import Path

import numpy as np
import torch

from training import cameras, render, scenes
from training.network import Network, angle_degrees
from training.optimizer import Optimizer

BATCH = 64
WEIGHTS = Path(__file__).parents[1] / "streamcc/estimators/weights.npz"


def _validate(network: Network, sets: dict[str, list[torch.Tensor]]) -> dict[str, float]:
    network.eval()
    with torch.no_grad():
        return {
            name: float(angle_degrees(network(features, context)[0], light).mean())
            for name, (features, context, light) in sets.items()
        }


def _scene_odds(train: scenes.Scenes) -> np.ndarray:
    """Favour scenes under warm light: they are the indoor ones, rare here and common in video."""
    xyz = np.linalg.solve(train.xyz_to_raw, train.light_raw[..., None])[..., 0]
    odds = np.where(xyz[:, 2] < 0.68 * xyz[:, 1], 2.0, 1.0)
    return odds / odds.sum()


def main() -> None:
    """Keep the checkpoint that does best on the scenes set aside."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="folder with raw/cube, raw/tau and spectra")
    parser.add_argument("--steps", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    args = parser.parse_args()

    torch.set_num_threads(1)  # sums in a fixed order, so a seed gives the same weights
    torch.manual_seed(args.seed)
    render.seed(args.seed)
    rng = np.random.default_rng(args.seed)
    train, aside = scenes.load(args.data)
    sim = cameras.simulate(args.data)
    every = np.arange(0, len(aside.light_raw), 3)  # an odd step takes both versions in turn
    sets = {
        f"{name}{'' if plain else ' (styled)'}": [
            torch.from_numpy(array)
            for array in render.render(aside, sim, every, np.full_like(every, case), plain)
        ]
        for plain in (True, False)
        for case, name in enumerate(render.CASES)
    }

    network = Network().to(memory_format=torch.channels_last)
    optimizer = Optimizer(network, args.steps)
    odds, best = _scene_odds(train), np.inf
    for step in range(1, args.steps + 1):
        indices = rng.choice(len(odds), BATCH, p=odds)
        cases = rng.choice(len(render.CASES), BATCH, p=render.SHARES)
        batch = render.render(train, sim, indices, cases, False)
        features, context, light = map(torch.from_numpy, batch)
        gated, ungated, log_error = network.train()(features, context)
        error = angle_degrees(gated, light)
        # This term is least where exp(log_error) is the mean of the error plus half a degree.
        calibration = (error.detach() + 0.5) * (-log_error).exp() + log_error
        loss = (error + 0.2 * angle_degrees(ungated, light) + 0.5 * calibration).mean()
        optimizer.step(loss)
        if step % 2000 == 0 or step == args.steps:
            scores = _validate(network, sets)
            mean = float(np.mean(list(scores.values())))
            details = ", ".join(f"{name} {score:.2f}" for name, score in scores.items())
            print(f"step {step}: {mean:.3f} degrees; {details}", flush=True)
            if mean < best:
                best = mean
                network.export(args.output)


main()
