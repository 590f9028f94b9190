"""The papers that a report cites."""

from __future__ import annotations

import re
from collections.abc import Iterable

_SOURCES = {
    "Griffing's": "Griffing 1956",
    "Hayman's": "Hayman 1954",
    "Gardner and Eberhart": "Gardner and Eberhart 1966",
    "Line × tester": "Kempthorne 1957",
    "REML": "Patterson and Thompson 1971",
    "MINQUE": "Rao 1971",
    "Henderson's": "Henderson 1953",
}
_PAPERS = {
    r"Baker": "Baker RJ (1978) Issues in diallel analysis. Crop Science 18: 533–536.",
    r"Gardner and Eberhart": (
        "Gardner CO, Eberhart SA (1966) Analysis and interpretation of the variety cross diallel and related "
        "populations. Biometrics 22: 439–452."
    ),
    r"Griffing": (
        "Griffing B (1956) Concept of general and specific combining ability in relation to diallel crossing systems. "
        "Australian Journal of Biological Sciences 9: 463–493."
    ),
    r"Hayman": "Hayman BI (1954) The analysis of variance of diallel tables. Biometrics 10: 235–244.",
    r"Henderson": "Henderson CR (1953) Estimation of variance and covariance components. Biometrics 9: 226–252.",
    r"Kempthorne": "Kempthorne O (1957) An Introduction to Genetic Statistics. Wiley, New York.",
    r"Patterson and Thompson": (
        "Patterson HD, Thompson R (1971) Recovery of inter-block information when block sizes are unequal. "
        "Biometrika 58: 545–554."
    ),
    r"Rao 1971": (
        "Rao CR (1971) Estimation of variance and covariance components: MINQUE theory. Journal of Multivariate "
        "Analysis 1: 257–275."
    ),
    r"Satterthwaite": (
        "Satterthwaite FE (1946) An approximate distribution of estimates of variance components. Biometrics "
        "Bulletin 2: 110–114."
    ),
    r"Yan and Hunt": "Yan W, Hunt LA (2002) Biplot analysis of diallel data. Crop Science 42: 21–30.",
}


def cited(method: str) -> str:
    """The name of an analysis or an estimator, with its source if it has one."""
    return next((f"{method} ({source})" for start, source in _SOURCES.items() if method.startswith(start)), method)


def references(texts: Iterable[str]) -> list[str]:
    """The papers of the authors whom these texts name."""
    whole = " ".join(texts)
    return [paper for authors, paper in _PAPERS.items() if re.search(rf"\b{authors}\b", whole)]
