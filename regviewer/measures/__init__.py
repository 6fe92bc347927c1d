"""Similarity measures. To add one, write its file and name it in this table."""

from regviewer.measures.base import Measure
from regviewer.measures.difference import Mind, Ssd
from regviewer.measures.information import MutualInformation, NormalisedMutualInformation
from regviewer.measures.local_correlation import LocalCorrelation
from regviewer.settings import Table

MEASURES = Table[Measure](
    "measure",
    Ssd,
    MutualInformation,
    NormalisedMutualInformation,
    Mind,
    LocalCorrelation,
)
