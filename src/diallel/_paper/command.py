"""``diallel report``: from a table to an analysis, and from that to files."""

from __future__ import annotations

import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from diallel._errors import DiallelError, listing, recording
from diallel._io.proposal import Proposal, as_asked, propose
from diallel._io.recognition import Recognition, plausible_traits, recognise
from diallel._paper.collection import Traits, Warned, checked_choices
from diallel._paper.writing import compose, writer_for
from diallel._saving.records import ENTRY_POINTS

_OPTIONS = (
    "female|male|checks|check|block|env|one_parent|model|env_model|block_model|inbreeding|lower|plots|sheet|header|"
    "decimal|na_values|encoding|labels|sep"
)


def in_options(text: str) -> str:
    """A message's keyword arguments as the command spells them: --model random for model='random'."""

    def option(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[2] or ''}".strip()

    text = text.replace("subsamples=True", "--subsamples")
    return re.sub(rf"(?<![\w(])({_OPTIONS})=(?:'([\w,.-]+)'|(?=[\s.,;]|$))", option, text)


def recognised(data: pd.DataFrame, args: Namespace) -> Recognition:
    """The design, with every plausible trait if none is named."""
    options = {"block": args.block, "env": args.env, "checks": args.checks, "one_parent": args.one_parent}
    found = recognise(data, args.female, args.male, args.traits, **options)
    if not args.traits:
        traits = plausible_traits(data, found)
        if not traits:
            raise DiallelError(f"No column looks like a trait. Give some of {listing(data, 15)} as --traits.")
        found = recognise(data, found.female, found.male, traits, **options)
        used = [found.female, found.male, found.checks, *found.env, *found.block, *traits]
        if unused := [name for name in data if name not in used]:
            note = f"Not used: {listing(unused, 30)}. If some are traits, name all the traits with --traits."
            found = replace(found, notes=[*found.notes, note])
    return found if args.subsamples is None else replace(found, subsamples=args.subsamples)


def _chosen(found: Recognition, args: Namespace) -> Proposal:
    proposal = propose(found) if args.analysis is None else as_asked(found, args.analysis)
    models = {name: getattr(args, name) for name in ("model", "env_model", "block_model") if getattr(args, name)}
    if proposal.entry in ("griffing", "line_tester"):
        return replace(proposal, options=proposal.options | models)
    for name, value in models.items():
        if (name, value) != ("model", "random" if proposal.entry == "mixed" else "fixed"):
            raise DiallelError(
                f"{name}={value!r} needs --analysis griffing or line_tester, and the analysis is {proposal.entry}."
            )
    return proposal


def _fit(proposal: Proposal, data: pd.DataFrame, method: str | None) -> Any:
    model = ENTRY_POINTS[proposal.entry](*proposal.positional(data), **proposal.options)
    if method is None:
        return model.fit()
    if not getattr(model, "random", None):
        raise DiallelError("--method needs random terms, as with --model random; this model has none.")
    return model.fit(method)


def _standard(check: list[str] | None) -> Any:
    if check is not None and len(check) > 2:
        raise DiallelError("--check takes one check or parent, or the two parents of a cross.")
    return check and (check[0] if len(check) == 1 else tuple(check))


def _progress(text: str) -> None:
    print(f"{text} ...", file=sys.stderr, flush=True)


def run(args: Namespace, read: Callable[[], pd.DataFrame]) -> None:
    name = os.path.basename(args.data)
    paths = args.out or [f"{name.split('.')[0]}_report.html"]
    for path in paths:
        if os.path.exists(path) and os.path.exists(args.data) and os.path.samefile(path, args.data):
            raise DiallelError(f"The report would replace the data, {path!r}. Give --out another name.")
    writers = list(map(writer_for, paths))
    check = _standard(args.check)
    warned: Warned = []
    try:
        with recording(warned):
            data = read()
            found = recognised(data, args)
            proposal = _chosen(found, args)
            why = proposal.reason.replace("is proposed", "is used")
            notes = list(map(in_options, found.notes))
            print(why, proposal.call, *(f"note: {note}" for note in notes), sep="\n", flush=True)
            _progress(f"Fitting {listing(found.traits)}")
            traits = Traits(_fit(proposal, data, args.method))
            choices = checked_choices(traits, check, args.lower, args.inbreeding, args.typ)
            _progress("Making the tables and plots")
            plots = True if args.plots is None else args.plots
            document = compose(traits, choices, plots, args.title or f"{name}: {traits.first.model._title}", warned)
            warned += traits.warnings()
    finally:
        for text in dict.fromkeys(text for text, _ in warned):
            print(f"warning: {in_options(text)}", file=sys.stderr)
    source = {"Source": data.attrs["source"]} if "source" in data.attrs else {}
    document = replace(
        document,
        facts={"Data": name, **source, "Choice": why, **document.facts},
        notes=[*notes, *document.notes],
        warnings=list(map(in_options, document.warnings)),
        left_out={title: in_options(reason) for title, reason in document.left_out.items()},
    )
    for path, write in zip(paths, writers, strict=True):
        _progress(f"Writing {path}")
        write(document)
    print(f"Wrote {', '.join(paths)}: {len(document.tables)} tables and {len(document.pictures)} plots.")
