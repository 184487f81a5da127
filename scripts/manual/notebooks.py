"""Run the notebooks, and save them with small outputs that name no path of the machine."""

import argparse
import base64
import io
import re
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image

from cia_graph.io.atomic import write_text

FOLDER = Path(__file__).parents[2] / "notebooks"
# Fewer colours or pixels make smaller files and coarser maps.
COLOURS, MOST_PIXELS_WIDE = 96, 900
NOTICES = re.compile(r"(?m)^(Compiling routing code|TqdmWarning: IProgress).*\n")
# Python puts the file before a warning, and the line of code under it.
WARNING = re.compile(r"(?m)^\S+:\d+: (\w*Warning: .*\n)(?:  .*\n)?")


def smaller(png: str) -> str:
    """A picture in base 64, with a palette in place of full colour."""
    image, buffer = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.thumbnail((MOST_PIXELS_WIDE, image.height), Image.Resampling.LANCZOS)
    image.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(buffer, "PNG", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def tidied(outputs: list[Any]) -> list[Any]:
    """A cell's outputs, without progress bars, the compiler's notice, or the paths in warnings."""
    kept = []
    for output in outputs:
        data = output.get("data", {})
        if output.get("name") == "stderr":
            output.text = NOTICES.sub("", WARNING.sub(r"\1", output.text))
        if "image/png" in data:
            data["image/png"] = smaller(data["image/png"])
        is_widget = any("jupyter.widget" in kind for kind in data)
        if not is_widget and (data or output.get("text")):
            kept.append(output)
    return kept


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=path.parent)
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = tidied(cell.outputs)
    write_text(path, nbformat.writes(notebook) + "\n")
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    for path in parser.parse_args().notebooks or sorted(FOLDER.glob("*.ipynb")):
        run(path)


if __name__ == "__main__":
    main()
