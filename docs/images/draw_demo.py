"""Draw the manual's pictures from the demo: ``python docs/images/draw_demo.py [HOME]``."""

import contextlib
import io
import runpy
import sys
import tempfile
from pathlib import Path

from PIL import Image

from volbreak import figures
from volbreak.home import Home
from volbreak.report.canvas import Chart
from volbreak.report.heat_maps import stock_heat_map
from volbreak.report.loading import load_stocks
from volbreak.warehouse.reporting import open_results
from volbreak.wording.sentences import change_sentence

HERE = Path(__file__).resolve().parent
WIDTH = 11.0  # inches
LINE = 0.28  # inches
DPI = 130


def save(name, *charts):
    """The charts, one under another."""
    parts = []
    for chart in charts:
        chart.savefig(file := io.BytesIO(), format="png", dpi=DPI)
        parts.append(Image.open(file))
    picture, top = Image.new("RGB", (parts[0].width, sum(part.height for part in parts))), 0
    for part in parts:
        picture.paste(part, (0, top))
        top += part.height
    picture.quantize(255, dither=Image.Dither.NONE).save(HERE / name, optimize=True)


def banner(stock):
    height = 0.65 + LINE * len(stock.changes)
    chart = Chart(figsize=(WIDTH, height), facecolor="#10283c")
    inches = {"transform": chart.dpi_scale_trans, "c": "white"}
    title = f"{stock.symbol}, a simulated stock"
    chart.text(0.25, height - 0.38, title, size=15, weight="bold", **inches)
    for number, change in enumerate(reversed(stock.changes)):
        chart.text(0.25, 0.2 + LINE * number, change_sentence(change), size=11.5, **inches)
    return chart


def main(home):
    with open_results(Home.at(home)) as results:
        if not results.is_simulated:
            sys.exit(f"{home} is not the demo's home: the pictures show simulated prices only.")
        # One with a change of each scope, and no sentence too long for a line.
        stock = next(
            stock
            for stock in load_stocks(results, results.stocks())
            if len({change["scope"] for change in stock.changes}) == 3
            and all(change["kind"] != "both" for change in stock.changes)
        )
    save("demo.png", banner(stock), stock_heat_map(stock.days, stock.changes, stock.clock, WIDTH))
    save("market.png", figures.market_heat_map(home=home))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        example = runpy.run_path(str(HERE.parents[1] / "examples" / "from_frame_to_heat_map.py"))
    save("example.png", example["heat_map"])


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "data/demo")
