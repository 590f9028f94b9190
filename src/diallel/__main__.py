"""The command line: ``python -m diallel DATA FORMULA [--random TERMS] [--method M]``."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

import diallel as dl


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m diallel", description="Fit a diallel model and print its summary.")
    parser.add_argument(
        "data", metavar="DATA", help=f"a CSV, TSV or Excel file, or one of {', '.join(dl.datasets.names())}"
    )
    parser.add_argument("formula", metavar="FORMULA", help="the trait and fixed terms: 'yield ~ gca(female, male)'")
    parser.add_argument("--random", metavar="TERMS", help="the random terms, which make the model a mixed one")
    methods = ("reml", "ml", "minque", "henderson")
    parser.add_argument(
        "--method", type=str.lower, choices=methods, action="append", help="default reml; may be repeated"
    )
    parser.add_argument("--sheet", help="the workbook's sheet")
    parser.add_argument("--encoding", help="the file's code page, if it is not found")
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if it is ambiguous")
    return parser


def _summaries(args: argparse.Namespace) -> list[str]:
    if os.path.isfile(args.data) or (os.path.exists(args.data) and args.data not in dl.datasets.names()):
        data = dl.read(args.data, sheet=args.sheet, encoding=args.encoding, decimal=args.decimal)
    elif args.data in dl.datasets.names():
        data = dl.datasets.load(args.data)
    else:
        raise dl.DiallelError(f"{args.data!r} is neither a file nor one of {', '.join(dl.datasets.names())}.")
    if args.random is None:
        return [str(dl.ols(args.formula, data, eval_env={}).fit().summary())]
    model = dl.mixed(args.formula, data, random=args.random, eval_env={})
    if args.method is None:
        return [str(model.fit().summary())]
    return [str(model.fit(method).summary()) for method in args.method]


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.method and args.random is None:
        parser.error("--method needs --random; a fixed model is fitted by least squares")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    failure: Exception | None = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dl.DiallelWarning)
        try:
            print("\n\n".join(_summaries(args)))
        except (dl.DiallelError, OSError) as error:
            failure = error
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"warning: {message}", file=sys.stderr)
    if failure is not None:
        print(f"error: {failure}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
