"""Train the `auto` estimator and write its weights. Run it again to resume."""

import argparse
import math
from pathlib import Path

import numpy as np
import torch

from streamcc.core.color.spaces import Array
from training import photos, render
from training.network import Network, angle_degrees
from training.optimizer import Optimizer, rate_share
from training.samples import Batch, Samples

BATCH, CHECKPOINT_STEPS = 64, 2000
REWEIGH_AT = (0.1, 0.3)  # shares of the run at which the photographs' own casts are judged
SENSOR_STEPS, SENSOR_RATE = 0.25, 0.5  # the stage for sensor data, as shares of the first
WEIGHTS = Path(__file__).parents[1] / "streamcc/estimators/learned/weights.npz"


def _errors(network: Network, batch: Batch) -> Array:
    features, context, light = batch
    with torch.no_grad():
        return angle_degrees(network.eval()(features, context)[0], light).numpy()


def _own_casts(network: Network, samples: Samples) -> Array:
    """How far from white the network takes each photograph to be, as it was shot."""
    parts = [
        samples.plain(name, render.CORRECT, slice(start, start + 256))
        for name in photos.FOLDERS
        for start in range(0, (samples.photos.folder == name).sum(), 256)
    ]
    return np.concatenate([_errors(network, part) for part in parts])


def _checks(data: Path) -> dict[str, Batch]:
    aside, thinned = Samples(data, aside=True), slice(None, None, 3)
    sets = {name: aside.plain("scenes", k, thinned) for k, name in enumerate(render.CASES)}
    for name in ("coco", "faces"):
        sets[name] = aside.plain(name, render.CORRECT)
        sets[f"{name}, cast"] = aside.plain(name, render.CAST_AFTER)
    return sets | {"graphics": aside.plain("graphics", render.CORRECT)}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="folder with raw, photos and spectra")
    parser.add_argument("--steps", type=int, default=64_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--without", action="append", default=[], choices=("tau", "coco"))
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    parser.add_argument("--checkpoint", type=Path, default=Path("training.checkpoint"))
    return parser.parse_args()


def main() -> None:
    """Every batch has a seed of its own, so a resumed run ends with the same weights."""
    args = _arguments()
    torch.set_num_threads(1)  # sums in a fixed order, so a seed gives the same weights
    torch.manual_seed(args.seed)
    network, recipe = Network(), [args.steps, args.seed, sorted(args.without)]
    optimizer = Optimizer(network)
    saved = torch.load(args.checkpoint) if args.checkpoint.exists() else None
    if saved and saved["recipe"] != recipe:
        raise SystemExit(f"{args.checkpoint} is of another run; delete it, or name another")
    samples, checks = Samples(args.data, False, args.without), _checks(args.data)
    first, odds = 0, np.ones(len(samples.photos.folder))
    if saved:
        network.load_state_dict(saved["network"])
        optimizer.load_state_dict(saved["optimizer"])
        first, odds = saved["step"], saved["odds"].numpy()
        samples.weigh_photos(odds)

    extra = math.ceil(SENSOR_STEPS * args.steps)
    sensor_output = args.output.with_stem(f"{args.output.stem}_sensor")
    outputs = {args.steps: args.output, args.steps + extra: sensor_output}  # by the stage's end
    for step in range(first, args.steps + extra):
        if step in [int(share * args.steps) for share in REWEIGH_AT]:
            odds = photos.trust(samples.photos, _own_casts(network, samples))
            samples.weigh_photos(odds)
        sensor = step >= args.steps
        features, context, truth = samples.batch(BATCH, (args.seed, step), sensor)
        light, log_error = network.train()(features, context)
        error = angle_degrees(light, truth)
        # This term is least where exp(log_error) is the mean of the error plus half a degree.
        calibration = (error.detach() + 0.5) * (-log_error).exp() + log_error
        share = rate_share(step - args.steps, extra) if sensor else rate_share(step, args.steps)
        optimizer.step((error + 0.7 * calibration).mean(), share * (SENSOR_RATE if sensor else 1))
        if (done := step + 1) in outputs:
            network.export(outputs[done])
        if done in outputs or done % CHECKPOINT_STEPS == 0:
            scores = (f"{name} {_errors(network, b).mean():.2f}" for name, b in checks.items())
            print(f"step {done}: {'; '.join(scores)}", flush=True)
            parts = {"network": network.state_dict(), "optimizer": optimizer.state_dict()}
            state = {"recipe": recipe, "step": done, "odds": torch.from_numpy(odds), **parts}
            torch.save(state, unfinished := args.checkpoint.with_suffix(".partial"))
            unfinished.replace(args.checkpoint)


if __name__ == "__main__":
    main()
