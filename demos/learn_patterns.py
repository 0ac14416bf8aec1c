"""Train three quantum Boltzmann machines, and compare them with classical ones on held-out data.

The first learns a few bits through VarQITE, the second learns whole rows with classical bits, and
the third learns them as a fully quantum chain. Without a file, they take the 2 x 2 blocks of a
photograph (china.jpg, by danielbuechele, CC BY 2.0) and handwritten digits (by E. Alpaydin and
C. Kaynak), both as scikit-learn bundles them, and made-up shots of a chain.
"""

import argparse
import sys
from pathlib import Path

from wide_chain import as_shots, learn_chain, made_up_shots

from datafiles import DataError, digits, photo_patches, photograph, read_samples
from few_bits import learn_few_bits
from whole_rows import learn_whole_rows


def save(figure, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}\n")


def main(arguments):
    counts = read_samples(arguments.csv) if arguments.csv else photo_patches()
    width = len(next(iter(counts[0])))
    options = arguments.exact, arguments.iterations, None if arguments.csv else photograph()
    save(learn_few_bits(*counts, min(arguments.bits, width), *options), arguments.plot)
    if not arguments.csv or width > arguments.bits:
        figure = learn_whole_rows(*(counts if arguments.csv else digits()), arguments.hidden)
        save(figure, arguments.plot.with_stem(f"{arguments.plot.stem}_whole_rows"))
    if not arguments.csv or width > max(arguments.bits, 3):
        figure = learn_chain(*(map(as_shots, counts) if arguments.csv else made_up_shots()))
        save(figure, arguments.plot.with_stem(f"{arguments.plot.stem}_chain"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "csv",
        nargs="?",
        help="rows of 0 and 1; or the columns pattern, and train and test or count",
    )
    parser.add_argument(
        "--bits",
        type=int,
        default=4,
        choices=range(1, 13),
        metavar="N",
        help="the first machine learns the first N bits (default: 4)",
    )
    parser.add_argument("--exact", action="store_true", help="give it exact states, not VarQITE")
    parser.add_argument("--iterations", type=int, default=100, help="its most iterations")
    parser.add_argument(
        "--hidden", type=int, help="hidden qubits of the second (default: half the bits, up to 50)"
    )
    parser.add_argument("--plot", type=Path, default=Path("output/learn_patterns.png"))
    sys.stdout.reconfigure(line_buffering=True)
    try:
        main(parser.parse_args())
    except (DataError, MemoryError) as error:
        sys.exit(f"Error: {error}")
