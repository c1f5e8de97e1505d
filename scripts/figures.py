"""Redraws the paper's two figures into the folder given, with the points as CSV."""

import sys
from pathlib import Path

import rfc_cli
from rfc_cli.cli.plot import draw
from rfc_cli.cli.simulate import as_csv
from rfc_cli.cli.terminal import Terminal

_TRIALS = {100: 1000, 300: 100, 500: 100}  # on each of 1,000 codes
_ERASURES = (0.3, 0.35, 0.4, 0.42, 0.44, 0.46, 0.48, 0.5)
_OVERHEADS = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3)


def main(folder: Path) -> None:
    everything = []
    for c, erasure, overhead in ((6, _ERASURES, None), (4, None, _OVERHEADS)):
        runs = [
            rfc_cli.simulate(
                k,
                erasure=erasure,
                overhead=overhead,
                c=c,
                construction="paper",
                codes=1000,
                trials=trials,
                observer=Terminal(),
            )
            for k, trials in _TRIALS.items()
        ]
        (folder / f"{runs[0].experiment}.svg").write_bytes(draw(runs, "svg"))
        everything += runs
    (folder / "paper.csv").write_text(as_csv(everything))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
