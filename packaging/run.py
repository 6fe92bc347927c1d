"""Set up what RegViewer needs, in .venv, and do one job. It needs nothing but Python 3.11 or later.

demo [ARGS]   register a head phantom: in the window, or without one where there is no display
test [ARGS]   run the tests; ARGS go to pytest
setup         only set up, with the tools for tests and linting
wheel         build a wheel into dist/, install it elsewhere, and run the main job from it
bundle        build dist/RegViewer, a folder that runs without Python, and run the main job from it
pictures      remake docs/pictures
lock          rewrite packaging/constraints.txt with the newest versions
"""

import ctypes
import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
ENVIRONMENT, DIST, CONSTRAINTS = ROOT / ".venv", ROOT / "dist", HERE / "constraints.txt"

# What Qt and VTK load on Linux, and the Debian or Ubuntu packages that hold it.
LIBRARIES = {
    "libdbus-1.so.3": "libdbus-1-3",
    "libEGL.so.1": "libegl1",
    "libEGL_mesa.so.0": "libegl-mesa0 libgl1-mesa-dri",
    "libfontconfig.so.1": "libfontconfig1 fonts-dejavu-core",
    "libGL.so.1": "libgl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}


def run(*command, **options):
    subprocess.run([str(word) for word in command], check=True, **options)


def program(name, environment=ENVIRONMENT):
    return environment / ("Scripts" if os.name == "nt" else "bin") / name


def can_load(library):
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def install_system_libraries():
    """Install what is missing if that needs no password, and otherwise print how."""
    missing = [name for name in LIBRARIES if sys.platform == "linux" and not can_load(name)]
    if not missing:
        return
    if not shutil.which("apt-get"):
        print("The window needs the packages that hold these libraries:", *missing, file=sys.stderr)
        return
    packages = " ".join(LIBRARIES[name] for name in missing).split()
    commands = [["apt-get", "update"], ["apt-get", "install", "-y", "--no-install-recommends", *packages]]
    sudo = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    try:
        for command in commands:
            run(*sudo, "env", "DEBIAN_FRONTEND=noninteractive", *command, stdin=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        line = " && ".join(shlex.join(["sudo", *command]) for command in commands)
        print(f"\nThe window needs system libraries. Install them with:\n\n    {line}\n", file=sys.stderr)


def pip(environment, *arguments, **options):
    run(program("python", environment), "-m", "pip", "--disable-pip-version-check", *arguments, **options)


def install(environment, *requirement):
    """With the tested versions; a Python too new for their wheels gets the newest instead."""
    try:
        pip(environment, "install", "-q", "--only-binary", ":all:", "-c", CONSTRAINTS, *requirement)
    except subprocess.CalledProcessError:
        if os.environ.get("CI"):
            raise
        print("The tested versions could not be installed here; trying the newest.", file=sys.stderr)
        pip(environment, "install", "-q", "--prefer-binary", *requirement)


def setup(extras="test,lint"):
    """Does nothing when .venv already has these extras, for this checkout and these requirements."""
    install_system_libraries()
    wanted = (
        f"{ROOT} {sys.version}".encode() + (ROOT / "pyproject.toml").read_bytes() + CONSTRAINTS.read_bytes()
    )
    digest, record = hashlib.sha256(wanted).hexdigest(), ENVIRONMENT / "installed.txt"
    done = record.read_text().split() if record.exists() else []
    if digest not in done:
        done = [digest]
        venv.create(ENVIRONMENT, clear=True, with_pip=True, symlinks=os.name != "nt")
    elif all(extra in done for extra in extras.split(",") if extra):
        return
    print(f"Installing RegViewer's libraries into {ENVIRONMENT}. This takes a few minutes.", flush=True)
    install(ENVIRONMENT, "--editable", f"{ROOT}[{extras}]" if extras else ROOT)
    record.write_text(" ".join([*done, *extras.split(",")]))


def demo(*arguments):
    setup("")
    run(program("regviewer"), "demo", *arguments)


def test(*arguments):
    setup("test")
    workers = [] if arguments else ["-n", min(4, os.cpu_count() or 1), "--dist", "loadfile"]
    run(program("python"), "-m", "pytest", *workers, *arguments, cwd=ROOT)


def check_installed(regviewer, package):
    """The main job, outside the checkout and with no display. `package` must hold all that ships."""
    for file in (*(ROOT / "resources").rglob("*.*"), *(ROOT / "docs").rglob("*.*")):
        if not (package / file.relative_to(ROOT)).is_file():
            sys.exit(f"{file.relative_to(ROOT)} was not installed")
    variables = {**os.environ, "QT_QPA_PLATFORM": "offscreen", "PYTHONPATH": ""}
    with tempfile.TemporaryDirectory() as folder:
        for line in ["demo -o .", "register ct mr -o rigid --report", "export rigid -o rigid.dcm"]:
            run(regviewer, *line.split(), cwd=folder, env=variables)
        for result in "result", "rigid":
            print(result, json.loads(Path(folder, result, "result.json").read_text())["quality"])
        if not Path(folder, "rigid", "report.pdf").read_bytes().startswith(b"%PDF"):
            sys.exit("the report is not a PDF")


def wheel():
    with tempfile.TemporaryDirectory() as folder:
        environment = Path(folder, "environment")
        venv.create(environment, with_pip=True, symlinks=os.name != "nt")
        pip(environment, "wheel", "-q", "--no-deps", "--wheel-dir", folder, ROOT)
        DIST.mkdir(exist_ok=True)
        built = shutil.copy(next(Path(folder).glob("*.whl")), DIST)
        install_system_libraries()
        install(environment, "--no-compile", built)
        check_installed(
            program("regviewer", environment), next(environment.glob("**/site-packages/regviewer"))
        )
    print(f"{built} works.")


def bundle():
    setup("bundle")
    run(program("pyinstaller"), "--noconfirm", HERE / "regviewer.spec", cwd=ROOT)
    folder = DIST / "RegViewer"
    check_installed(folder / "regviewer", folder / "_internal" / "regviewer")
    print(f"{folder} works.")


def pictures():
    setup("")
    run(program("python"), HERE / "pictures.py")


def lock():
    with tempfile.TemporaryDirectory() as folder:
        environment, report = Path(folder, "environment"), Path(folder, "report.json")
        venv.create(environment, with_pip=True, symlinks=os.name != "nt")
        pip(environment, "install", "-q", "--dry-run", "--report", report, f"{ROOT}[test,lint,bundle]")
        found = [each["metadata"] for each in json.loads(report.read_text("utf-8"))["install"]]
    pins = sorted(
        f"{each['name'].lower()}=={each['version']}" for each in found if each["name"] != "regviewer"
    )
    heading = "# The tested versions. `python packaging/run.py lock` rewrites this file."
    CONSTRAINTS.write_text("\n".join([heading, *pins, ""]))


def main(name="", *arguments):
    jobs = {job.__name__: job for job in (demo, test, setup, wheel, bundle, pictures, lock)}
    if name not in jobs or (arguments and jobs[name] not in (demo, test)):
        print(__doc__)
        return 0 if name in ("-h", "--help") else 2
    if sys.version_info < (3, 11):  # noqa: UP036  this script is where an older Python finds out
        sys.exit("RegViewer needs Python 3.11 or later.")
    try:
        jobs[name](*arguments)
    except subprocess.CalledProcessError as error:
        if "ensurepip" in error.cmd:
            print("This Python lacks venv. On Debian: sudo apt-get install python3-venv", file=sys.stderr)
        return error.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
