"""Models of motion. To add one, write its file and name it in this table."""

from regviewer.registration.models.adaptive_pspline import AdaptivePSpline
from regviewer.registration.models.base import Model
from regviewer.registration.models.bspline import BSplineModel
from regviewer.registration.models.curvature import Curvature
from regviewer.registration.models.demons import Demons
from regviewer.registration.models.elastic import Elastic
from regviewer.registration.models.fluid import Fluid
from regviewer.registration.models.graph_cut import GraphCut
from regviewer.registration.models.linear import Affine, Rigid, RigidScale, Similarity, Translation
from regviewer.registration.models.nurbs import NurbsModel
from regviewer.registration.models.pspline import PSpline
from regviewer.settings import Table

MODELS = Table[Model](
    "model",
    Translation,
    Rigid,
    Similarity,
    RigidScale,
    Affine,
    BSplineModel,
    PSpline,
    AdaptivePSpline,
    NurbsModel,
    Elastic,
    Fluid,
    Demons,
    GraphCut,
    Curvature,
)
