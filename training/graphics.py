"""Pictures that no camera took: slides, screens, titles, cartoons and test patterns."""

import colorsys
import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streamcc.core.color.spaces import Array
from training.photos import SIDE

WIDTH = 384
HEIGHT = 256
Color = tuple[int, ...]


class _Canvas:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.image = Image.new("RGB", (WIDTH, HEIGHT))
        self.pen = ImageDraw.Draw(self.image)

    def color(self, saturation: tuple[float, float], value: tuple[float, float]) -> Color:
        hsv = self.rng.random(), self.rng.uniform(*saturation), self.rng.uniform(*value)
        return tuple(round(255 * channel) for channel in colorsys.hsv_to_rgb(*hsv))

    def accent(self) -> Color:
        return self.color((0.35, 1), (0.45, 1))

    def paper(self) -> Color:
        kinds = [
            (255, 255, 255),
            self.color((0, 0), (0.8, 1)),
            self.color((0, 0), (0, 0.3)),
            self.color((0.02, 0.2), (0.92, 1)),
            self.color((0.1, 0.9), (0.1, 0.4)),
            self.accent(),
        ]
        return kinds[self.rng.choice(6, p=(0.28, 0.14, 0.16, 0.12, 0.18, 0.12))]

    def ink(self, paper: Color) -> Color:
        if self.rng.random() < 0.25:
            return self.accent()
        return self.color((0, 0), (0, 0.25) if sum(paper) > 400 else (0.8, 1))

    def box(self, least: float = 0.05, most: float = 0.5) -> tuple[int, int, int, int]:
        size = self.rng.uniform(least, most, 2) * (WIDTH, HEIGHT)
        corner = self.rng.uniform(0, 1, 2) * ((WIDTH, HEIGHT) - size)
        return tuple(np.r_[corner, corner + size].astype(int).tolist())

    def background(self, top: Color) -> None:
        bottom = self.accent() if self.rng.random() < 0.2 else top
        rows = np.linspace(top, bottom, HEIGHT).round().astype(np.uint8)
        self.image.paste(Image.fromarray(rows[:, None]).resize((WIDTH, HEIGHT)))

    def text(self, box: tuple[int, ...], paper: Color, size: int) -> None:
        font = ImageFont.load_default(size)
        ink = self.ink(paper)
        for y in range(box[1], box[3] - size, int(size * self.rng.uniform(1.3, 2.2))):
            count = int((box[2] - box[0]) * self.rng.uniform(0.6, 1.8) / size)
            words = "".join(self.rng.choice(list(string.ascii_letters + " " * 9), count))
            self.pen.text((box[0], y), words, ink, font)
            ink = self.ink(paper) if self.rng.random() < 0.2 else ink

    def shapes(self, count: int, palette: list[Color], outline: Color | None) -> None:
        for _ in range(count):
            fill = palette[self.rng.integers(len(palette))]
            (left, top, right, bottom) = self.box()
            style = {"fill": fill, "outline": outline, "width": int(self.rng.integers(1, 4))}
            if self.rng.random() < 0.3:
                points = self.rng.uniform((left, top), (right, bottom), (5, 2))
                self.pen.polygon(points.ravel().tolist(), **style)
            else:
                draw = self.pen.ellipse if self.rng.random() < 0.5 else self.pen.rectangle
                draw((left, top, right, bottom), **style)


def _slide(canvas: _Canvas) -> None:
    rng = canvas.rng
    paper = canvas.paper()
    canvas.background(paper)
    band = canvas.accent() if rng.random() < 0.5 else paper
    canvas.pen.rectangle((0, 0, WIDTH, 45), band)
    canvas.text((20, 10, WIDTH - 40, 45), band, 22)
    canvas.text((24, 60, int(rng.uniform(0.5, 1) * WIDTH), HEIGHT), paper, int(rng.integers(7, 18)))
    canvas.shapes(int(rng.integers(5)), [canvas.accent() for _ in range(3)], None)


def _title(canvas: _Canvas) -> None:
    paper = canvas.paper()
    canvas.background(paper)
    canvas.text(canvas.box(0.4, 0.8), paper, int(canvas.rng.integers(12, 50)))


def _screen(canvas: _Canvas) -> None:
    rng = canvas.rng
    canvas.background(canvas.paper())
    for _ in range(rng.integers(1, 5)):
        (left, top, right, bottom) = canvas.box(0.3, 1)
        paper = canvas.paper()
        canvas.pen.rectangle((left, top, right, bottom), paper, canvas.ink(paper))
        canvas.pen.rectangle((left, top, right, top + rng.integers(5, 20)), canvas.paper())
        side = left + int(rng.integers(60))
        canvas.pen.rectangle((left, top + 12, side, bottom), canvas.paper())
        canvas.text((side + 4, top + 22, right - 8, bottom), paper, int(rng.integers(4, 10)))
    canvas.pen.rectangle((0, HEIGHT - 12, WIDTH, HEIGHT), canvas.paper())
    for x in range(4, int(rng.integers(WIDTH)), 14):
        canvas.pen.rectangle((x, HEIGHT - 10, x + 8, HEIGHT - 2), canvas.accent())


def _cartoon(canvas: _Canvas) -> None:
    rng = canvas.rng
    palette = [canvas.color((0.15, 1), (0.5, 1)) for _ in range(rng.integers(4, 10))]
    canvas.background(palette[0])
    canvas.pen.rectangle((0, rng.integers(HEIGHT // 3, HEIGHT), WIDTH, HEIGHT), palette[1])
    outline = canvas.color((0, 0), (0, 0.15)) if rng.random() < 0.7 else None
    canvas.shapes(int(rng.integers(4, 25)), [*palette, (255, 255, 255)], outline)


def _keyed(canvas: _Canvas) -> None:
    """A caption or a logo on a pure colour, for a mixer to key out."""
    rng = canvas.rng
    hue = rng.choice([1 / 3, 2 / 3, 5 / 6], p=(0.6, 0.3, 0.1)) + rng.normal(0, 0.04)
    key = tuple(round(255 * c) for c in colorsys.hsv_to_rgb(hue, 1, rng.uniform(0.5, 1)))
    canvas.pen.rectangle((0, 0, WIDTH, HEIGHT), key)
    canvas.shapes(int(rng.integers(4)), [canvas.accent(), canvas.paper()], None)
    if rng.random() < 0.5:
        canvas.text(canvas.box(0.2, 0.6), key, int(rng.integers(12, 40)))


def _pattern(canvas: _Canvas) -> None:
    rng = canvas.rng
    level = int(rng.choice([180, 191, 235, 255]))
    top = 0
    bars = [(level * (k >> 1 & 1), level * (k >> 2), level * (k & 1)) for k in range(7, -1, -1)]
    ramp = [(gray,) * 3 for gray in range(0, 256, int(rng.choice([4, 32, 51])))]
    dark = [canvas.color((0, 0), (0, 0.2)) for _ in range(3)] + [(255, 255, 255), canvas.accent()]
    rows = [bars[: rng.integers(6, 9)], bars[::-1], ramp, list(map(tuple, rng.permutation(dark)))]
    for index in [0, *rng.integers(4, size=rng.integers(4))]:
        colors = rows[index] if rng.random() < 0.8 else rows[index][::-1]
        for k, color in enumerate(colors):
            canvas.pen.rectangle((k * WIDTH // len(colors), top, WIDTH, HEIGHT), color)
        top += int((HEIGHT - top) * rng.uniform(0.3, 0.8))
    canvas.shapes(int(rng.integers(3)), [*bars, *dark], None)


def draw(count: int, seed: int) -> Array:
    """Pictures in 8-bit sRGB, sampled at points as a frame would be."""
    rng = np.random.default_rng(seed)
    pictures = []
    kinds = (_slide, _slide, _screen, _screen, _cartoon, _cartoon, _title, _keyed, _pattern)
    for index in range(count):
        canvas = _Canvas(rng)
        kinds[index % len(kinds)](canvas)
        pictures.append(np.asarray(canvas.image.resize((SIDE, SIDE), Image.Resampling.NEAREST)))
    return np.array(pictures)
