"""An analysis as a picture. Importing this needs the `plot` extra."""

from pathlib import Path

from matplotlib.figure import Figure

from streamcc.apps.analysis.analyze import Analysis
from streamcc.correction.tone import LEVELS


def draw(analysis: Analysis, path: Path, kind: str) -> None:
    """The timeline, the deviation by tone, and up to four frames before and after."""
    examples = analysis.examples[:: -(-len(analysis.examples) // 4)]
    figure = Figure(figsize=(12, 8), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[2, 3]).ravel()
    kelvin, tint, tones = top.subplots(1, 3)
    timeline = analysis.report["timeline"]
    for axes, key, neutral, reach in ((kelvin, "kelvin", 6504, 500), (tint, "tint", 0, 5)):
        axes.axhspan(neutral - reach, neutral + reach, color="0.95")  # so that trifles look small
        axes.plot([row["time"] for row in timeline], [row[key] for row in timeline], ".-", ms=3)
        axes.axhline(neutral, color="gray", linestyle=":")
        axes.set(xlabel="seconds", title=f"The light's {key} (dotted: neutral)")
    for column, color in zip(analysis.deviation.T, ("red", "green", "blue"), strict=True):
        tones.plot(LEVELS, column, color=color)
    tones.axhline(0, color="gray", linestyle=":")
    tones.set(xlabel="brightness, of 255", title="Deviation of the grayest pixels")
    grid = bottom.subplots(2, len(examples), squeeze=False)
    for column, (seconds, *pair) in zip(grid.T, examples, strict=True):
        for axes, image, word in zip(column, pair, ("before", "after"), strict=True):
            axes.imshow(image)
            axes.set_title(f"{word}, {seconds:.1f} s")
            axes.set_axis_off()
    figure.savefig(path, format=kind, dpi=100)
