"""Optimizers: functions of a vector and a cost. To add one, write it and name it in this table."""

from regviewer.optimizers.base import Optimizer
from regviewer.optimizers.gradient import Adam, Lbfgs
from regviewer.settings import Table

OPTIMIZERS = Table[Optimizer](
    "optimizer",
    Lbfgs,
    Adam,
)
