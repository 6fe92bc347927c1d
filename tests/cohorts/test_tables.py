"""The manifest, the table of labels, and the names made from them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regviewer.cohorts.label_table import read_label_table
from regviewer.cohorts.manifest import read_manifest
from regviewer.cohorts.names import folder_names
from regviewer.errors import RegViewerError
from regviewer.images.image import Label

PAIR = "name,fixed,moving\nZoë,ct/a.nii,mr/b.nii\n"


@pytest.fixture
def saved(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        PAIR.encode("utf-8-sig"),
        PAIR.encode("cp1252"),
        PAIR.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + PAIR.replace(",", ";").replace("/", "\\"),
        'My study,,,\n,,,\n Moving ,FIXED,Name,notes\n"mr/b.nii", ct/a.nii ,Zoë,"x, y"\n,,,\n',
    ],
)
def test_a_manifest_reads_as_spreadsheets_save_it(saved, tmp_path, content):
    (row,) = read_manifest(saved(content)).rows
    assert (row.name, row.path("fixed"), row.path("moving")) == (
        "Zoë",
        tmp_path / "ct/a.nii",
        tmp_path / "mr/b.nii",
    )


def test_unnamed_pairs_are_named_by_what_tells_their_files_apart(saved):
    rows = read_manifest(saved("fixed,moving\nmni.nii,s1/t1.nii.gz\nmni.nii,s2/t1.nii.gz\n")).rows
    assert [row.folder for row in rows] == ["s1-t1-to-mni", "s2-t1-to-mni"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "headings"),
        ("a,b\n1,2\n", "headings"),
        ("fixed,moving\n", "no pairs"),
        ("fixed,moving,Fixed\n1,2,3", "twice"),
    ],
)
def test_a_senseless_manifest_is_refused(saved, content, message):
    with pytest.raises(RegViewerError, match=message):
        read_manifest(saved(content))


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.text() | st.sampled_from(["..", "../a", "A", "a", "a-2", "NUL", "summary.csv", "é" * 300]))
)
def test_folder_names_are_distinct_and_stay_in_their_folder(names):
    folders = folder_names(names, ["summary.csv"])
    assert len({folder.casefold() for folder in folders} - {"summary.csv", "nul"}) == len(names)
    for folder in folders:
        assert 0 < len(folder.encode()) < 255 and folder[0] != "." and not set(folder) & set('/\\:*?"<>|\0')


@pytest.mark.parametrize(
    "content",
    [
        "label,name,colour\n17,Hippocampus,#ff8800\n",
        "Atlas one\nName;ID;R;G;B\nHippocampus;17;255;136;0\n",
        "17,Hippocampus,255 136 0\n",
        "colour,name,label\n# A comment, with a comma\n#ff8800,Hippocampus,1.7E+01\n",
        '# ITK-SnAP Label Description File\n   17   255  136    0        1  1  1    "Hippocampus"\n',
        "#No. Label Name: R G B A\n17\tHippocampus   255 136 0 0\n",
    ],
)
def test_label_tables_of_other_programs_give_names_and_colours(saved, content):
    assert read_label_table(saved(content)) == {17: Label("Hippocampus", (255, 136, 0))}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "names no labels"),
        ("x,a,\n", "line 2.*whole"),
        ("1,a,red\n", "line 2.*colour"),
        ("1,a\n1,b\n", "line 3.*twice"),
    ],
)
def test_a_bad_label_table_names_its_line(saved, rows, message):
    with pytest.raises(RegViewerError, match=message):
        read_label_table(saved("label,name,colour\n" + rows))
