"""Section V-D of Jiao et al. (2013): which of two stock markets moves the other?

    python examples/paper_markets.py HSI.csv DJI.csv

Each file has the columns Date and Adj Close. Name first the market that closes first.
"""

import csv
import sys
from pathlib import Path

from three_rates import draw

from streamdi import Discretiser


def closing_prices(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file)
        return {
            row["Date"]: row["Adj Close"] for row in rows if row["Adj Close"] not in ("null", "")
        }


if len(sys.argv) != 3:
    sys.exit(__doc__)
paths = [Path(name) for name in sys.argv[1:]]
markets = [closing_prices(path) for path in paths]
dates = sorted(markets[0].keys() & markets[1].keys())
xs, ys = (Discretiser("returns:0.8%").update_many([m[d] for d in dates])[1:] for m in markets)

figure, panel = draw(xs, ys, alphabet=3, depth=1, names=[path.stem for path in paths])
panel.set_ylim(-0.1, 0.2)
figure.suptitle(f"Daily returns cut at ±0.8%, {dates[0]} to {dates[-1]}")
figure.savefig("markets.png")
