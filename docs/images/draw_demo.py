"""Draw the manual's pictures: ``python docs/images/draw_demo.py [HOME]``.

It needs the demo's home, and Chromium on the path.
"""

import contextlib
import io
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from volbreak.home import Home
from volbreak.report.pages import index_page, page_link, run_info, stock_page
from volbreak.report.results import open_results
from volbreak.report.stock import load_stocks, pick

HERE = Path(__file__).resolve().parent
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]


def save(name, png):
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(255, dither=Image.Dither.NONE).save(HERE / name, optimize=True)


def main(home):
    with open_results(Home.at(home)) as results:
        if not results.is_simulated:
            sys.exit(f"{home} is not the demo's home: the pictures show simulated prices only.")
        stocks = results.stocks()
        index = index_page(
            results, stocks, {s["symbol"]: page_link(s["symbol"]) for s in stocks}, []
        )
        closing = [c for c in results.changes() if str(c["window_start"]) == "15:50:00"]
        change = min(closing, key=lambda change: change["search_p"])
        [stock] = load_stocks(results, pick(results, stocks, [change["symbol"]]))
        stock_html = stock_page(stock, run_info(results))

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        options = {"viewport": {"width": 1120, "height": 1050}, "device_scale_factor": 1.3}
        page = browser.new_page(**options)
        page.set_content(index)
        page.evaluate("find()")
        save("index.png", page.screenshot())

        page = browser.new_page(**options)
        page.set_content(stock_html)
        part = page.locator(f"#from-{change['next_date']}")
        part.evaluate(
            "part => Object.assign(part, {open: true, style: 'padding: 16px; border: 0'})"
        )
        part.locator(".picture").last.hover(position={"x": 400, "y": 150})
        save("demo.png", part.screenshot())

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        runpy.run_path(str(HERE.parents[1] / "examples" / "from_frame_to_heat_map.py"))
        save("example.png", Path("heat_map.png").read_bytes())


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "data/demo")
