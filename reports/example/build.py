"""Rebuilds report.html beside this file, and its picture docs/report.png, from the simulated sample. Needs Chromium."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
EARLIER_DAY = "2025-09-30"  # so that there is a last run to compare with, and a track record
WIDTH, HEIGHT = 1200, 1272


def build_report(scratch: Path) -> None:
    command = [sys.executable, "-m", "keepworth", "run", "data/sample", "--out", str(scratch), "--accept"]
    for options in (["--as-of", EARLIER_DAY], []):
        subprocess.run([*command, *options], cwd=ROOT, check=True)
    shutil.copyfile(scratch / "latest" / "report.html", HERE / "report.html")


def take_picture(browser: str, scratch: Path) -> None:
    shot = scratch / "shot.png"
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--hide-scrollbars"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += [f"--user-data-dir={scratch / 'profile'}", f"--screenshot={shot}", f"--window-size={WIDTH},{HEIGHT + 200}"]
    flags += ["--force-device-scale-factor=1.5", "--disable-lcd-text"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root otherwise
    subprocess.run([browser, *flags, (HERE / "report.html").as_uri()], check=True, capture_output=True)
    picture = Image.open(shot).convert("RGB").crop((0, 0, int(WIDTH * 1.5), int(HEIGHT * 1.5)))
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        ROOT / "docs" / "report.png", optimize=True
    )


if __name__ == "__main__":
    browser = shutil.which(os.environ.get("KEEPWORTH_BROWSER", "chromium"))
    if browser is None:
        sys.exit("No chromium on PATH: install it, or name one in KEEPWORTH_BROWSER.")
    with tempfile.TemporaryDirectory() as folder:
        build_report(Path(folder) / "runs")
        take_picture(browser, Path(folder))
