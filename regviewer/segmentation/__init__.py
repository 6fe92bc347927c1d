"""Multi-atlas segmentation: register each atlas, carry its labels over, and fuse them."""

from regviewer.segmentation.base import Fusion
from regviewer.segmentation.information import CrossModality, InformationWeights, LocalCrossModality
from regviewer.segmentation.intensity import GlobalWeights, LocalWeights, Majority
from regviewer.segmentation.joint import Joint
from regviewer.settings import Table

FUSIONS: Table[Fusion] = Table(
    "fusion",
    Majority,
    GlobalWeights,
    LocalWeights,
    InformationWeights,
    CrossModality,
    LocalCrossModality,
    Joint,
)
DEFAULT_FUSION = Joint.name
