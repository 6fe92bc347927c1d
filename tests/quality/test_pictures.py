import numpy as np
import pytest

from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo
from regviewer.quality.pictures import Painter, before_and_after, cuts_through
from regviewer.transforms.linear import Linear

# Array axes in an odd order and sense, as a file may have them.
GRID = Grid((21, 21, 21), [[0, -1, 0, 10], [1, 0, 0, -10], [0, 0, -1, 10], [0, 0, 0, 1]])


def bright_towards(direction, grid=GRID, **info):
    return Image((grid.points() @ direction).reshape(grid.shape).astype(np.float32), grid, ImageInfo(**info))


@pytest.mark.parametrize(("direction", "letter"), [([1, 0, 0], "L"), ([0, -1, 0], "A"), ([0, 0, 1], "S")])
def test_slices_are_radiological_and_their_letters_tell_the_truth(direction, letter):
    image = bright_towards(direction)
    cuts = cuts_through(image, np.zeros(3), 16, 9)
    assert [cut.sides for cut in cuts] == ["RLAP", "APSI", "RLSI"]
    for cut in (cut for cut in cuts if letter in cut.sides):
        pixels = Painter(image, image).fixed(cut)[..., 0]
        assert cut.sides[np.argmax([pixels[4, 0], pixels[4, -1], pixels[0, 4], pixels[-1, 4]])] == letter


def test_a_plane_is_shown_in_itself_and_has_letters_only_if_it_knows_its_sides():
    plane = GRID.subgrid((1, 21, 21), (10, 0, 0))
    assert [cut.sides for cut in cuts_through(bright_towards([1, 0, 0], plane), np.zeros(3), 16, 9)] == [
        "RLSI"
    ]
    photo = bright_towards([1, 0, 0], plane, oriented=False)
    (cut,) = cuts_through(photo, np.zeros(3), 16, 9)
    assert cut.sides == "" and np.allclose(cut.grid.directions[:, 1:], plane.directions[:, 1:])


def test_before_is_coloured_and_after_is_grey(aligned_heads):
    mr, shift = aligned_heads[1], Linear.shift([12, 9, 0])
    moved = Image(mr.voxels, Grid(mr.grid.shape, shift.matrix @ mr.grid.world_from_voxel))
    before, after = np.ptp(np.array(before_and_after(mr, moved, shift, 50)), axis=2).reshape(2, 50, 150)
    assert before.mean() > 10 and after.max() <= 1
