"""Models of motion. To add one, write its file and name it in this table."""

from regviewer.registration.models.base import Model
from regviewer.registration.models.bspline import BSplineModel
from regviewer.registration.models.linear import Affine, Rigid, RigidScale, Similarity, Translation
from regviewer.settings import Table

MODELS = Table[Model](
    "model",
    Translation,
    Rigid,
    Similarity,
    RigidScale,
    Affine,
    BSplineModel,
)
