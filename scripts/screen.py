"""What a napari window needs on Linux: Qt's libraries, and a virtual screen if it has none."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from xml.sax.saxutils import escape

import debian
import environment

# Where a user who is not root gets the system packages.
UNPACKED = environment.VENV / "system"

XCB = {"cursor": 0, "icccm": 4, "image": 0, "keysyms": 1, "randr": 0, "render-util": 0, "shape": 0}
XCB |= {"xfixes": 0, "xinerama": 0, "xinput": 0}
LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
} | {f"libxcb-{name}.so.{number}": f"libxcb-{name}{number}" for name, number in XCB.items()}
SOFTWARE_OPENGL = {"libGLX_mesa.so.0": "libglx-mesa0 libgl1-mesa-dri"}

PRINT_MISSING = """
import ctypes, sys
for name in sys.argv[1:]:
    try:
        ctypes.CDLL(name)
    except OSError:
        print(name)
"""


def is_headless():
    """Whether this is a Linux without a display. macOS and Windows always have one."""
    return sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"))


def prepare():
    """Get the system packages that are missing."""
    if sys.platform != "linux" or not (missing := _missing()):
        return
    if not shutil.which("apt-get"):
        sys.exit(f"Install these with your package manager, then run again: {', '.join(missing)}")
    packages = [*" ".join(missing.values()).split(), "fonts-dejavu-core"]
    if os.geteuid() == 0:
        print(f"Installing {', '.join(packages)}", flush=True)
        debian.install(packages)
    else:
        print(f"Unpacking {', '.join(packages)} into {UNPACKED}", flush=True)
        debian.unpack(packages, UNPACKED)
        _relocate()
    if missing := _missing():
        sys.exit(f"These are still missing. Ask for them to be installed: {', '.join(missing)}")


def run(*arguments, cwd=None):
    """Run the environment's Python where it can open a window, and return its exit status."""
    with _display(_variables()) as variables:
        try:
            return subprocess.call([environment.PYTHON, *arguments], env=variables, cwd=cwd)
        except KeyboardInterrupt:
            return 130


def _missing():
    """The missing files, each with the Debian packages that bring it."""
    needed = LIBRARIES | (SOFTWARE_OPENGL if is_headless() else {})
    variables = _variables()
    command = [sys.executable, "-c", PRINT_MISSING, *needed]
    absent = subprocess.check_output(command, env=variables, text=True).split()
    missing = {name: needed[name] for name in absent}
    if is_headless() and not shutil.which("Xvfb", path=variables["PATH"]):
        missing["Xvfb"] = "xvfb"
    return missing


def _relocate():
    """Point the unpacked programs at each other, where they expect to be installed in /usr."""
    server = UNPACKED / "usr/bin/Xvfb"
    if server.exists():
        # The folder of xkbcomp is compiled in. When it is empty, the server searches the PATH.
        server.write_bytes(server.read_bytes().replace(b"\0/usr/bin\0", b"\0" * 10))
    fonts = escape(str(UNPACKED / "usr/share/fonts"))
    (UNPACKED / "fonts.conf").write_text(
        '<fontconfig><include ignore_missing="yes">/etc/fonts/fonts.conf</include>'
        f'<dir>{fonts}</dir><cachedir prefix="xdg">fontconfig</cachedir></fontconfig>',
        encoding="utf-8",
    )


def _variables():
    variables = environment.variables()
    for name, patterns in {
        "PATH": ["usr/bin"],
        "LD_LIBRARY_PATH": ["usr/lib/*-linux-gnu*", "lib/*-linux-gnu*"],
        "LIBGL_DRIVERS_PATH": ["usr/lib/*-linux-gnu*/dri"],
        "FONTCONFIG_FILE": ["fonts.conf"],
        "XKB_CONFIG_ROOT": ["usr/share/X11/xkb"],
    }.items():
        if found := [str(path) for pattern in patterns for path in UNPACKED.glob(pattern)]:
            before = variables.get(name) if name.endswith("PATH") else None
            variables[name] = os.pathsep.join(found + ([before] if before else []))
    return variables


@contextmanager
def _display(variables):
    """Give the variables of a working display, which is Xvfb's if there is no other."""
    if not is_headless():
        yield variables
        return
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x800x24", "-nolisten", "tcp"]
    # Else it restarts, and refuses clients, whenever the last one leaves.
    command.append("-noreset")
    if "XKB_CONFIG_ROOT" in variables:
        command += ["-xkbdir", variables["XKB_CONFIG_ROOT"]]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, stderr=log) as server,
    ):
        try:
            if not (number := server.stdout.readline().decode().strip()):
                log.seek(0)
                sys.exit(f"Xvfb did not start:\n{log.read()}")
            yield variables | {"DISPLAY": f":{number}", "QT_QPA_PLATFORM": "xcb"}
        finally:
            server.terminate()
