"""What a scan keeps of one DICOM file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from regviewer.errors import RegViewerError
from regviewer.files.dicom.elements import Elements, read_header
from regviewer.files.dicom.pixels import Pixels
from regviewer.files.dicom.slices import Slice, slices_in
from regviewer.files.dicom.tags import TAGS
from regviewer.images.image import ImageInfo

KEPT = [
    TAGS[keyword]
    for keyword in (
        *("PatientName", "PatientID", "StudyDate", "SeriesDate", "StudyDescription", "StudyInstanceUID"),
        *("SeriesInstanceUID", "SeriesNumber", "SeriesDescription", "ProtocolName", "Modality"),
        *("FrameOfReferenceUID", "PhotometricInterpretation", "Units", "RescaleType"),
    )
]
WHOLE_OBJECTS = ("RTSTRUCT", "RTDOSE", "SEG")  # each file is an image of its own
IMAGE_MODALITIES = ("CT", "MR", "PT", "NM", "CR", "DX", "MG", "US", "XA", "SEG")
DIRECTORY_CLASS = "1.2.840.10008.1.3.10"
UNITS = {"BQML": "Bq/ml", "GML": "g/ml", "CNTS": "counts", "GY": "Gy", "RELATIVE": "relative", "US": ""}


@dataclass(frozen=True, slots=True, repr=False)
class Instance:
    path: Path
    tags: Elements
    slices: list[Slice]
    problem: str = ""  # why its pixels cannot be used

    @property
    def modality(self) -> str:
        return self.tags.text("Modality")

    @property
    def series(self) -> tuple[bytes | Path, ...]:
        """Anonymisers reuse UIDs, so the patient, study and number must agree too."""
        uid = self.tags.raw("SeriesInstanceUID") or (self.path.parent if self._placed else self.path)
        return uid, *map(self.tags.raw, ("PatientID", "StudyInstanceUID", "SeriesNumber", "Modality"))

    @property
    def _placed(self) -> bool:
        return bool(self.slices and self.slices[0].position)

    @property
    def number(self) -> int | None:
        return next(map(int, self.tags.numbers("SeriesNumber")), None)

    def info(self) -> ImageInfo:
        text = self.tags.text
        date = "".join(filter(str.isdigit, text("StudyDate") or text("SeriesDate")))
        units = text("DoseUnits") or text("Units") or text("RescaleType") or "HU" * (self.modality == "CT")
        descriptions = ("SeriesDescription", "ProtocolName", "StructureSetLabel", "DoseComment")
        return ImageInfo(
            modality=self.modality,
            description=next(filter(None, map(text, descriptions)), ""),
            units=UNITS.get(units, units),
            patient_name=_person(text("PatientName")),
            patient_id=text("PatientID"),
            study_date=f"{date[:4]}-{date[4:6]}-{date[6:]}" if len(date) == 8 else "",
            study_uid=text("StudyInstanceUID"),
            series_uid=text("SeriesInstanceUID"),
            frame_of_reference=text("FrameOfReferenceUID"),
            dicom_files=(self.path,),
            inverted=text("PhotometricInterpretation") == "MONOCHROME1",
        )


def _person(name: str) -> str:
    """'Family^Given=other script' as 'Family Given (other script)'."""
    first, *others = [
        " ".join(group.replace("^", " ").split()) for group in name.split("=") if group.strip("^ ")
    ] or [""]
    return f"{first} ({', '.join(others)})" if others else first


def read_instance(path: Path) -> Instance | None:
    """None if the file is not DICOM. Unusable pixels are a `problem`, so that its series can be told."""
    header = read_header(path)
    if header is None:
        return None
    tags, modality = header.elements, header.elements.text("Modality")
    slices, problem = [], ""
    try:
        if header.pixel_kind:
            slices = slices_in(tags, Pixels.described_by(header, path))
        elif _lost_its_pixels(tags, modality):
            raise EOFError
    except EOFError:
        problem = "the file is cut short"
    except RegViewerError as error:
        problem = str(error)
    if modality not in WHOLE_OBJECTS:
        tags = Elements({tag: tags.values[tag] for tag in KEPT if tag in tags.values}, charset=tags.charset)
    return Instance(path, tags, slices, problem)


def _lost_its_pixels(tags: Elements, modality: str) -> bool:
    sop_class = tags.text("SOPClassUID") or tags.text("MediaStorageSOPClassUID")
    if sop_class == DIRECTORY_CLASS:
        return False
    return not modality or (
        bool(tags.raw("BitsAllocated") or tags.raw("ImageType")) and modality in IMAGE_MODALITIES
    )
