import base64
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from armd.config import load_config
from armd.config.document import Document
from armd.config.load import find_config
from armd.core.errors import InputError
from armd.kinematics import load_urdf
from armd.kinematics.rotations import transform
from support.configs import write_config
from support.programs.browser import browser_command
from support.rigs.cells import CLUTTER, PANDA_CAPSULES

pytest.importorskip("viser")
import trimesh
from imageio.v3 import imread
from websockets.sync.client import connect

from armd.cli.view.page import serve
from armd.cli.view.shapes import solid_mesh, urdf_visuals
from armd.cli.view.watching import draw

NASTY = "<img src=x onerror=document.title='broken'>"


def _until(look, patience=240):
    deadline = time.monotonic() + patience
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


class _Tab:
    """A page that goes on running while it is looked at, through the DevTools protocol."""

    def __init__(self, stack, folder, url):
        command = [*browser_command(folder, (1000, 900)), "--remote-debugging-port=0", "about:blank"]
        browser = stack.enter_context(
            subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
        )
        stack.callback(os.killpg, browser.pid, signal.SIGKILL)
        told = folder / "profile" / "DevToolsActivePort"
        port, path = _until(lambda: told.exists() and told.read_text().split())
        self._socket = stack.enter_context(
            connect(f"ws://127.0.0.1:{port}{path}", max_size=None, proxy=None, open_timeout=120)
        )
        self._numbers, self._session = itertools.count(), {}
        target = self._call("Target.createTarget", url=url)
        self._session = self._call("Target.attachToTarget", **target, flatten=True)

    def _call(self, method, **params):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params, **self._session}))
        while (reply := json.loads(self._socket.recv(240))).get("id") != number:
            pass
        return reply["result"]

    def value(self, expression):
        return self._call("Runtime.evaluate", expression=expression)["result"].get("value")

    def shows_mode(self, mode):
        return self.value("document.getElementById('mode')?.textContent") == mode

    def picture(self, path):
        path.write_bytes(base64.b64decode(self._call("Page.captureScreenshot")["data"]))
        return imread(path)[..., :3].astype(int)


def _pixels_of_the_arm(picture):
    red, _, blue = picture[:, : picture.shape[1] // 2].transpose(2, 0, 1)
    return blue > red + 40


def test_a_browser_shows_the_arm_as_it_moves_and_names_stay_text(served, stack, tmp_path):
    panda = Document(find_config("panda")).data
    panda["model"]["links"][0]["name"] = NASTY
    panda["joints"][NASTY] = panda["joints"].pop("panda_joint1")
    (tmp_path / "named.yaml").write_text(json.dumps(panda | {"name": f"Panda {NASTY}"}))
    obstacles = {"table": CLUTTER["table"], "<b>lamp/1</b>": CLUTTER["lamp"], "shelf": CLUTTER["shelf"]}
    cell = {"obstacles": obstacles, "capsules": PANDA_CAPSULES, "controller": {"collision_torque": 10}}
    arm = served(str(tmp_path / "named.yaml"), **cell)
    command = [sys.executable, "-P", "-m", "armd.cli", "view", "--port", "0", "--command", arm.daemon.command]
    view = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(view.kill)
    url = view.stdout.readline().strip()
    assert url.startswith("http://127.0.0.1:")

    tab = _Tab(stack, tmp_path, f"{url}/?fixedDpr=0.4")  # the 3D part is drawn by the processor, so coarsely
    _until(
        lambda: (
            tab.shows_mode("disabled") and _pixels_of_the_arm(tab.picture(tmp_path / "home.png")).sum() > 500
        )
    )
    at_home = _pixels_of_the_arm(tab.picture(tmp_path / "home.png"))
    assert (arm.state().mode, arm.state().time) == ("disabled", 0)
    arm.enable()
    arm.move_joint([-0.3, 0.6, 0.2, -1.3, 0.5, 2.2, 0], duration=2)
    for _ in range(17):
        arm.step(100)
        time.sleep(0.1)
    _until(lambda: tab.shows_mode("moving"))
    _until(lambda: (_pixels_of_the_arm(tab.picture(tmp_path / "view.png")) ^ at_home).sum() > 500)

    arm.disturb(tau=[30, 0, 0, 0, 0, 0, 0])
    assert NASTY in arm.step(100).fault
    _until(lambda: tab.shows_mode("fault"))
    assert tab.value("document.body.textContent").count(NASTY) == 3  # the title, the fault and the legend
    assert tab.value("document.querySelectorAll('img[src=x]').length") == 0
    assert tab.value("document.querySelectorAll('.uplot canvas').length") == 3

    arm.daemon.process.terminate()
    _until(lambda: tab.shows_mode("no answer"))
    view.send_signal(signal.SIGINT)
    assert view.wait(120) == 0


@pytest.mark.parametrize("name", ["stanford", "ur5e.urdf"])
def test_an_arm_without_meshes_is_drawn_with_its_tool_in_place(inline, stack, name):
    arm, server = inline(name), serve("127.0.0.1", 0)
    stack.callback(server.stop)
    page, placed = draw(server, arm, arm.config.rig.urdf and arm.config.rig.urdf.path), np.eye(4)
    for node in page._arm:
        turn = Rotation.from_quat(np.roll(node.wxyz, -1)).as_matrix()
        placed = placed @ transform(turn, node.position)
    assert (placed @ arm.config.chain.last_from_tool)[:3, 3] == pytest.approx(arm.state().pose["position"])


def test_a_port_that_is_taken_is_refused():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match="another --host or --port"),
    ):
        serve(*taken.getsockname())


def test_visuals_are_placed_on_their_joints_and_a_missing_mesh_leaves_its_link_to_the_rods(tmp_path):
    (tmp_path / "kit" / "urdf").mkdir(parents=True)
    trimesh.creation.box((100, 200, 300)).export(tmp_path / "kit" / "part.stl")
    path = tmp_path / "kit" / "urdf" / "arm.urdf"
    path.write_text("""<robot name="r">
      <link name="a"><visual><geometry><cylinder radius="0.1" length="0.4"/></geometry></visual></link>
      <link name="b"/>
      <link name="cover"><visual><origin xyz="1 0 0" rpy="0 0 1.5707963267948966"/>
        <geometry><mesh filename="package://kit/part.stl" scale="0.001 0.001 0.001"/></geometry></visual>
      </link>
      <link name="c"><visual><geometry><sphere radius="1"/></geometry></visual>
        <visual><geometry><mesh filename="gone.stl"/></geometry></visual></link>
      <joint name="1" type="continuous"><parent link="a"/><child link="b"/></joint>
      <joint name="f" type="fixed"><parent link="b"/><child link="cover"/><origin xyz="0 0 2"/></joint>
      <joint name="2" type="continuous"><parent link="b"/><child link="c"/></joint>
    </robot>""")
    visuals, faults = urdf_visuals(load_urdf(path, tip="c"), path)
    assert sorted(visuals) == [-1, 0] and faults == ["c: there is no file gone.stl"]
    assert visuals[-1].extents == pytest.approx([0.2, 0.2, 0.4])
    assert visuals[0].bounds == pytest.approx(np.array([[0.9, -0.05, 1.85], [1.1, 0.05, 2.15]]))


def test_solids_are_drawn_where_they_were_configured(tmp_path):
    capsules = {"wrist_2_link": {"start": [0, 0, 0], "end": [0.3, 0, 0], "radius": 0.05}}
    obstacles = {
        "wall": {"plane": {"point": [5, -0.6, 7], "normal": [0, 2, 0]}},
        "crate": {"box": {"center": [1, 0, 0], "size": [0.2, 0.4, 0.6], "rpy": [0, 0, np.pi / 2]}},
    }
    robot = load_config(write_config(tmp_path, "ur5e.urdf", obstacles=obstacles, capsules=capsules)).robot
    capsule, _, wall, crate = (solid_mesh(robot.chain, robot.scene.solids[0].solid[k]) for k in range(4))
    assert capsule.bounds == pytest.approx(np.array([[-0.05, -0.05, -0.05], [0.35, 0.05, 0.05]]), abs=0.003)
    assert wall.bounds[1, 1] == pytest.approx(-0.6) and wall.centroid[[0, 2]] == pytest.approx(
        [0, 0], abs=1e-9
    )
    assert crate.bounds == pytest.approx(np.array([[0.8, -0.1, -0.3], [1.2, 0.1, 0.3]]))
