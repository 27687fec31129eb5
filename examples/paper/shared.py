"""What the scripts in this folder share: their arguments, the model files and the saved figure."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import qmr_qsim as qq


def load(name, **parameters):
    return qq.load(Path(__file__).parents[1] / f"{name}.toml", **parameters)


def panels(rows, columns, height=3.0, **options):
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def run(draw, name):
    """Write `draw(quick)` to FOLDER/paper-NAME.png."""
    parser = argparse.ArgumentParser(description=draw.__globals__["__doc__"])
    parser.add_argument("folder", type=Path, help="where the picture goes")
    parser.add_argument("--quick", action="store_true", help="smaller models, fewer points")
    arguments = parser.parse_args()
    figure = draw(arguments.quick)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    path = arguments.folder / f"paper-{name}.png"
    figure.savefig(path, dpi=100)
    # A palette makes the file a third of the size. Pillow comes with Matplotlib.
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
    print(path)
