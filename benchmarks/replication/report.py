"""Tables as Markdown on standard output, and figures as small PNGs."""

import io

from matplotlib.figure import Figure
from PIL import Image


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def panels(count, **shared):
    figure = Figure(figsize=(10, 3.8 if count < 4 else 3.0), layout="constrained")
    return figure, figure.subplots(1, count, **shared)


def save(figure, path):
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=90)
    Image.open(drawn).convert("RGB").quantize(96, Image.Quantize.FASTOCTREE).save(path, optimize=True)
