"""What the scripts here share: their options, every core, and where results go.

A script defines ``main(study)``, ends with ``run(main)``, and is started from the project's root:

    python -m eval.paper.schemes [--quick] [--out DIR] [--data DIR]
"""

import argparse
import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxrx

Setting = TypeVar("Setting")


@dataclass(frozen=True)
class Study:
    """One run of a script. A `quick` run only shows that it works; its figures mean nothing.

    `data` holds other people's recordings and codes, which a quick run does without.
    """

    out: Path
    quick: bool = False
    data: Path = Path("../shared")

    def pick(self, full: Setting, *, quick: Setting) -> Setting:
        """The setting for this kind of run."""
        return quick if self.quick else full

    def path(self, name: str) -> Path:
        """Where the file called `name` goes."""
        self.out.mkdir(parents=True, exist_ok=True)
        return self.out / name

    def evaluate(self, name: str, *arguments: Any, **options: Any) -> jaxrx.Results:
        """`jaxrx.evaluate`, with its progress shown and its rows kept in NAME.csv."""
        path = self.path(f"{name}.csv")
        results = jaxrx.evaluate(*arguments, progress=not self.quick, **options)
        results.save(path)
        return results

    def figure(self, name: str, figure: Figure) -> None:
        """Keep a figure in NAME.png."""
        figure.savefig(self.path(f"{name}.png"), dpi=200)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print a Markdown table, and keep it in NAME.md."""
        lines = [header, ["---"] * len(header), *rows]
        text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        print(text, flush=True)
        self.path(f"{name}.md").write_text(text, encoding="utf-8")


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = (4.8, 3.6), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `panel` inches for each of its axes, and those axes row by row."""
    figure = Figure((columns * panel[0], rows * panel[1]), layout="constrained")
    figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        axes.grid(which="both", alpha=0.25)
    return figure, figure.axes


def line_style(index: int) -> dict[str, Any]:
    """A colour and a marker of its own for the curve with this index."""
    return {"color": f"C{index}", "marker": "osD^P<X>"[index % 8], "markersize": 4.5}


def run(main: Callable[[Study], None], arguments: Sequence[str] | None = None) -> None:
    """Run a script's `main` from the command line. Call it before JAX has computed anything."""
    script = Path(inspect.getfile(main))
    name = script.parent.name if script.stem == "__main__" else script.stem
    parser = argparse.ArgumentParser(description=inspect.getdoc(inspect.getmodule(main)))
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: results/{name}")
    parser.add_argument(
        "--data", type=Path, default=Study.data, metavar="DIR", help="holds captures/ and codes/"
    )
    options = parser.parse_args(arguments)
    default = Path("results", "quick" if options.quick else "", name)
    study = Study(options.out or default, options.quick, options.data)
    jaxrx.use_all_cores()
    try:
        study.out.mkdir(parents=True, exist_ok=True)
        main(study)
    except (jaxrx.InputError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"results are in {study.out}", file=sys.stderr)
