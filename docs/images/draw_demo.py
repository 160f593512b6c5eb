"""Draw the README's picture from the demo's results: ``python docs/images/draw_demo.py [HOME]``."""

import io
import sys
from pathlib import Path

from PIL import Image

from volbreak.home import Home
from volbreak.report.canvas import NARROW, Chart
from volbreak.report.loading import load_stocks
from volbreak.report.stock_charts import profile_chart, volatility_chart
from volbreak.report.wording import sentence
from volbreak.warehouse.reporting import open_results

WIDTH = 11.0  # inches
DPI = 140


def pixels(chart):
    file = io.BytesIO()
    chart.savefig(file, format="png", dpi=DPI)
    return Image.open(file)


def main(home):
    with open_results(Home.at(home)) as results:
        if not results.is_simulated:
            sys.exit(f"{home} is not the demo's home: the picture shows simulated prices only.")
        clearest = next(
            s for s in results.stocks() if s["kind"] == "both" and s["volatility_ratio"] > 1.5
        )
        [stock] = load_stocks(results, [clearest])
    number = [change["depth"] for change in stock.changes].index(0)
    words = sentence(stock.changes[number], *stock.regimes[number : number + 2], stock.clock)

    banner = Chart(figsize=(WIDTH, 0.95), facecolor="#10283c")
    banner.text(0.02, 0.58, f"{stock.symbol}, a simulated stock", size=15, weight="bold", c="white")
    banner.text(0.02, 0.22, words, size=11.5, c="#dbe5ee")
    charts = volatility_chart(stock, WIDTH - NARROW), profile_chart(stock, NARROW)
    top, left, right = map(pixels, (banner, *charts))
    below = top.height + DPI // 8
    picture = Image.new("RGB", (top.width, below + max(left.height, right.height)), "white")
    for part, corner in ((top, (0, 0)), (left, (0, below)), (right, (left.width, below))):
        picture.paste(part, corner)
    picture.quantize(255, dither=Image.Dither.NONE).save(
        Path(__file__).with_name("demo.png"), optimize=True
    )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "data/demo")
