import base64
import io
import json
import os
import re
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from PIL import Image

from pylpt_mpi._analysis.spectra import power_spectrum
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.native.snapshot import write_snapshot
from pylpt_mpi._formats.native.summary import read_summary
from pylpt_mpi._report.outputs import portray
from pylpt_mpi._report.page import write_report
from pylpt_mpi._state.state import State
from support.fields import band_limited

pytestmark = pytest.mark.filterwarnings("error")

HOSTILE = "</td><script>console.error('ran')</script><img src=\"x.png\"> &amp; $\\frac$ é"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(path.read_text("utf-8"))
        self.pictures = [
            Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
            for address in self.addresses
            if address.startswith("data:image/")
        ]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def make_run(folder, world, scale_factors=(0.5, 1.0), rms=0.2, **changes):
    """A run's directory, whose density grows as a in Einstein-de Sitter."""
    box = PeriodicBox(100.0, 16, world)
    delta = band_limited(16, 7, seed=1, rms=rms)[box.block]
    velocity = band_limited(16, 3, seed=2, components=(3,), rms=500 * rms)[:, *box.block]
    snapshots = []
    for index, a in enumerate(scale_factors):
        state = State(box, Cosmology(1.0), a, a * delta, velocity)
        paths = write_snapshot(folder / f"snapshot_{index:03}.h5", state, configuration="")
        errors = {"error_estimate": 1e-7, "grid_error": 2e-8, "crossed_fraction": None}
        snapshots.append({"a": a, "files": [path.name for path in paths], **errors})
    k, power, _ = power_spectrum(box, box.forward(0.1 * delta))
    step = {"order": 7, "error_estimate": 1e-7, "min_jacobian": 0.625, "frame_shift": [0, 0, 0]}
    summary = {
        "status": "completed",
        "a_reached": 1.0,
        "caustic": None,
        "steps": [
            {"a_start": 0.0, "a_end": 0.5, "a_valid": None, **step},
            {"a_start": 0.5, "a_end": 1.0, "a_valid": np.inf, **step},
        ],
        "snapshots": snapshots,
        "warnings": [HOSTILE],
        "ranks": 2,
        "seconds": 3.0,
        "peak_memory_bytes": 2**28,
        "seconds_by_activity": {"fft": 2.25, "communication": 0.0, "other": 0.75},
        "linear_power": {"k": list(k), "power": list(power), "a": 0.1},
        "configuration": {"initial": {"kind": "spectrum", "seed": 4217, "path": "<b>.dat"}},
    }
    world.on_root(lambda: (folder / "summary.json").write_text(json.dumps(summary | changes)))
    return folder


@pytest.mark.any_ranks
def test_the_page_holds_all_it_shows_and_text_stays_text(world, shared_path):
    page = Page(write_report(make_run(shared_path, world, (0.25, 0.5, 0.8, 1.0)), world))
    assert len(page.pictures) == 6
    assert all(np.asarray(picture.convert("L")).std() > 10 for picture in page.pictures)
    assert all(address.startswith("data:") for address in page.addresses)
    assert not page.tags & {"script", "b"}
    for text in (HOSTILE, "<b>.dat", "4217", "0.625", "75%", "completed"):
        assert text in page.text
    assert re.findall(r"a = ([\d.]+), z", page.text) == ["0.25", "0.5", "0.8", "1"]


def test_linear_theory_is_the_start_grown_to_the_output(world, tmp_path):
    summary = read_summary(make_run(tmp_path, world, (0.5,)))
    curves = portray(tmp_path, summary.snapshots[0], summary, world).curves
    np.testing.assert_allclose(curves.linear, curves.scan.power, rtol=1e-8)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"status": "interrupted"}, "--restart"),
        ({"status": "failed", "error": HOSTILE, "warnings": []}, HOSTILE),
        ({"status": "caustic", "caustic": {"a": 0.75, "position": [1, 2.5, 3]}}, "(1, 2.5, 3)"),
        ({"status": HOSTILE, "configuration": {HOSTILE: {HOSTILE: 1}}}, f"[{HOSTILE}]"),
    ],
)
def test_a_run_that_ended_before_any_output(world, tmp_path, changes, expected):
    page = Page(write_report(make_run(tmp_path, world, (), steps=[], **changes), world))
    assert expected in page.text
    assert "no output yet" in page.text
    assert "script" not in page.tags


def test_the_headline_claims_no_more_than_is_known(world, tmp_path):
    snapshots = [{"a": 0.7, "files": [], "error_estimate": 1.1e-5, "grid_error": 6.1}]
    step = {"a_start": 0.0, "a_end": 0.7, "order": 9, "a_valid": 12.345}
    run = {"snapshots": snapshots, "steps": [step], "sigma8": 0.8219}
    text = Page(write_report(make_run(tmp_path, world, (), **run), world)).text
    assert "error estimate6.1e+00" in text and "σ₈ before smoothing0.8219" in text
    assert "0.7 at least" in text and "12.3" not in text
    run["caustic"] = {"a": 0.75, "position": [1, 2, 3]}
    text = Page(write_report(make_run(tmp_path, world, (), **run), world)).text
    assert "0.75 (the caustic)" in text and "12.3" not in text


def test_a_uniform_universe(world, tmp_path):
    step = {"a_start": 1, "a_end": 0.5, "order": 1, "error_estimate": 0, "min_jacobian": 1}
    page = Page(write_report(make_run(tmp_path, world, (1.0,), rms=0, steps=[step] * 13), world))
    assert len(page.pictures) == 3
    assert "no linear spectrum" in page.text


@pytest.mark.any_ranks
def test_lost_and_damaged_files_are_named_and_the_rest_is_shown(world, shared_path):
    make_run(shared_path, world, (0.25, 0.5, 1.0))
    world.on_root((shared_path / "snapshot_000.h5").unlink)
    world.on_root(lambda: os.truncate(shared_path / "snapshot_001.h5", 5000))
    page = Page(write_report(shared_path, world))
    assert "snapshot_000.h5: No such file" in page.text
    assert "snapshot_001.h5: the file is truncated" in page.text
    assert len(page.pictures) == 3


@pytest.mark.any_ranks
def test_a_directory_without_a_sound_summary(world, shared_path):
    with pytest.raises(InputError, match="not the directory of a run"):
        write_report(shared_path, world)
    summary = make_run(shared_path, world, (1.0,)) / "summary.json"
    for text in ('{"status": "compl', "[]", '{"status": "completed", "steps": 3}'):
        world.on_root(lambda text=text: summary.write_text(text))
        with pytest.raises(InputError, match=r"summary\.json is damaged"):
            write_report(shared_path, world)
    world.on_root(summary.unlink)
    assert len(Page(write_report(shared_path, world)).pictures) == 2


def open_in_chromium(path, scratch):
    """The browser's screenshot, its console's lines, and the addresses that the page asked for."""
    scratch.mkdir()
    command = [
        CHROMIUM,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
        "--enable-logging=stderr",
        "--window-size=1200,1400",
        f"--user-data-dir={scratch / 'profile'}",
        f"--log-net-log={scratch / 'network.json'}",
        f"--screenshot={scratch / 'page.png'}",
        path.as_uri(),
    ]
    log = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stderr
    events = json.loads((scratch / "network.json").read_text())["events"]
    requests = [event.get("params", {}) for event in events]
    # A page from a file has the origin "null"; the browser's own requests have none.
    asked = [request["url"] for request in requests if request.get("initiator") == "null"]
    console = [line for line in log.splitlines() if ":CONSOLE" in line]
    return np.asarray(Image.open(scratch / "page.png").convert("HSV")), console, asked


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_chromium_shows_the_pictures_with_no_error_and_no_request(world, tmp_path):
    report = write_report(make_run(tmp_path, world), world)
    screen, console, asked = open_in_chromium(report, tmp_path / "report")
    assert (console, asked) == ([], [])
    assert np.mean(screen[..., 1] > 100) > 0.1  # the slices are the only strong colour

    # The same watch does see a page that misbehaves.
    bad = tmp_path / "bad.html"
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/picture.png"
        bad.write_text(f"<script>console.error(1)</script><img src='{address}'>")
        _, console, asked = open_in_chromium(bad, tmp_path / "bad")
        server.shutdown()
    assert console
    assert asked == [address]
