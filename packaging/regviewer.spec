# The stand-alone folder. `python packaging/run.py bundle` builds it and checks it.
from pathlib import Path

from PyInstaller.utils.hooks import collect_data_files, collect_submodules, copy_metadata
from PyQt6.QtGui import QImage

here = Path(SPECPATH)
root = here.parent

# Commands, file formats and the window's tools are imported by name.
modules = [
    ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    for file in root.glob("regviewer/**/*.py")
]
# So are the decoders. pylibjpeg finds its own through their packages' metadata.
decoders = ["libjpeg", "_libjpeg", "openjpeg", "_openjpeg"]
decoders += collect_submodules("pydicom.pixels") + collect_submodules("imagecodecs")
metadata = [each for name in ("", "-libjpeg", "-openjpeg") for each in copy_metadata(f"pylibjpeg{name}")]

analysis = Analysis(
    [str(here / "frozen.py")],
    pathex=[str(root)],
    hiddenimports=[*modules, *decoders],
    datas=[
        *((str(root / name), f"regviewer/{name}") for name in ("resources", "docs")),
        *((str(file), ".") for file in (root / "LICENSE", here / "regviewer.desktop", here / "regviewer.svg")),
        *collect_data_files("highdicom"),
        *collect_data_files("reportlab"),
        *metadata,
    ],
    # What our libraries import only if it happens to be installed.
    excludes=[
        *("dask", "distributed", "hypothesis", "matplotlib", "mypy", "pandas", "pytest", "tkinter"),
        *("imageio", "itk", "SimpleITK", "skimage", "sklearn", "vtkmodules.all"),
    ],
    # numba checks its cache against a kernel's source file, so that must be there.
    module_collection_mode={"regviewer": "py"},
)

icon = str(Path(workpath, "regviewer.png"))  # for Windows and macOS, which take no SVG
QImage(str(here / "regviewer.svg")).save(icon)
program = EXE(PYZ(analysis.pure), analysis.scripts, exclude_binaries=True, name="regviewer", icon=icon)
COLLECT(program, analysis.binaries, analysis.datas, name="RegViewer")
