"""Run the papers' experiments, and write their tables and figures into docs/reproduction.md.

python -m benchmarks.papers [NAME ...]
"""

import argparse
from importlib import import_module

from .. import pages

EXPERIMENTS = ("chartrand", "coll_duran_sbert", "antropov", "wei_xu", "liu_gao", "deconvolution")

parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)}")
names = parser.parse_args().names or EXPERIMENTS
if unknown := set(names) - set(EXPERIMENTS):
    parser.error(f"there is no experiment {unknown.pop()}; choose from {', '.join(EXPERIMENTS)}")
for name in names:
    tables, figure = import_module(f".{name}", __package__).run()
    print(name, *tables, sep="\n\n", flush=True)
    pages.save(figure, f"papers-{name}")
    pages.fill("reproduction.md", name, "\n\n".join([*tables, f"![](images/papers-{name}.png)"]))
