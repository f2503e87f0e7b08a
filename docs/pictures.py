"""Make the manual's pictures: python docs/pictures.py [PAGE...]

The guide's come from the code on its pages. With no page named, the dashboard's is taken too.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

DOCS = Path(__file__).parent
PAGES = sorted((DOCS / "guide").glob("*.md"))


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))


def run(page, folder):
    """Returns the lines that the page prints. Its pictures are left in the folder."""
    command = [sys.executable, "-W", "error::UserWarning", "-c", code_of(page)]
    environment = os.environ | {"MPLBACKEND": "agg"}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()


def shrink(source, target, width, colours):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    picture.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=3).save(target, optimize=True)


def photograph_the_demo(path):
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "streamdi", "demo", "--duration", "27s", "--listen", "0"]
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as demo,
        sync_playwright() as playwright,
    ):
        addresses = (re.search(r"http://\S+/", line.decode()) for line in demo.stderr)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(next(filter(None, addresses))[0])
        page.locator("#sentence", has_text="pressure drives valve").wait_for()
        page.wait_for_timeout(5_000)
        page.screenshot(path=path, full_page=True)
        demo.communicate()


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        with TemporaryDirectory() as folder:
            print(page.name, *run(page, folder), sep="\n  ")
            for path in Path(folder).glob("*.png"):
                shrink(path, page.with_name(path.name), width=900, colours=48)
    if not sys.argv[1:]:
        photograph_the_demo(DOCS / "dashboard.png")
        shrink(DOCS / "dashboard.png", DOCS / "dashboard.png", width=1280, colours=128)
