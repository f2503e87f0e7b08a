"""Draws the table of doubts in settings.md from the code's own: python docs/doubts.py"""

import re
from pathlib import Path

from streamdi.inference import DOUBTS

VERDICTS = {1: "`none`", 2: "one way", 3: "one way, `mutual`"}

page = Path(__file__).with_name("settings.md")
rows = [f"| `{name}` | {VERDICTS[len(g.verdicts)]} | {g.when} |" for name, g in DOUBTS.items()]
table = "\n".join(["| Doubt | Of a verdict | When |", "| --- | --- | --- |", *rows])
drawn = re.sub(r"\| Doubt \|.*?(?=\n\n)", table, page.read_text(), flags=re.S)

if __name__ == "__main__":
    page.write_text(drawn)
