"""Write measured tables and figures into the manual."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def fill(page, name, text):
    """Replace what stands between <!-- name --> and <!-- /name --> on a page."""
    path, opening, closing = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    block = f"{opening}\n\n{text}\n\n{closing}"
    pattern = re.compile(f"{opening}.*?{closing}", re.DOTALL)
    content, found = pattern.subn(lambda _: block, path.read_text("utf-8"))
    if not found:
        raise SystemExit(f"{path} has no block for {name}. Add the lines {opening} and {closing}.")
    path.write_text(content, "utf-8")


def figure(rows, columns, width, height):
    """A figure of this size in inches, and its grid of axes."""
    from matplotlib.figure import Figure

    made = Figure((width, height), layout="constrained")
    return made, made.subplots(rows, columns, squeeze=False)


def save(made, name):
    """Store a figure with a palette, which takes a third of the space."""
    import io

    from PIL import Image

    made.savefig(buffer := io.BytesIO(), dpi=100, format="png")
    picture = Image.open(buffer).convert("RGB").quantize(128, dither=Image.Dither.NONE)
    picture.save(DOCS / "images" / f"{name}.png", optimize=True)
