"""The page of the live view. Names reach it only as escaped HTML, or as text that is never parsed."""

import contextlib
import html
import io
import math
import socket
from collections import deque
from typing import Any

import numpy as np
import viser
from trimesh import Trimesh
from viser import uplot

from ...client.connection import Reply
from ...config.description import Description
from ...core.errors import InputError
from ...core.records import Array
from ...core.vec3 import mat
from ...kinematics.collision.scene import PLANE_HALF, along
from ...kinematics.rotations import about, quaternion_of, transform
from ..output import printable
from .shapes import skeleton, solid_mesh

PLOT_SECONDS = 10.0

_ARM = ((70, 120, 190), (150, 165, 185))
_REFERENCE = (255, 150, 20)
_CAPSULE = (40, 160, 90)
_OBSTACLE = (200, 70, 60)
_MODE_COLOURS = {"disabled": "#666", "holding": "#2b7a3d", "moving": "#1c63b7", "stopping": "#b26a00"}
_ALARM = "#c22"
_LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_PLOTS = ("Tracking error, mrad or mm", "Torque, % of the limit", "Speed, % of the limit")
# An axis reaches beyond ±1: uPlot would label one that is much shorter with zeros.
_AT_LEAST_ONE = {"min": {"soft": -1.2, "mode": 1, "pad": 0.1}, "max": {"soft": 1.2, "mode": 1, "pad": 0.1}}


class Server(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Any browser may ask viser for a public tunnel to the page. The view never opens one."""


def serve(host: str, port: int) -> Server:
    """Viser would move on to the next port by itself, and hang at an address that is not this host's."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.create_server(address, family=family) as trial:
            host, port = trial.getsockname()[:2]
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot serve at {host}, port {port}: {error}. Choose another --host or --port."
        ) from None
    with contextlib.redirect_stdout(io.StringIO()):  # its banner
        return Server(host, port, verbose=False)


def _placed(frame: Array) -> dict[str, Any]:
    x, y, z, w = quaternion_of(mat(frame))
    return {"wxyz": (w, x, y, z), "position": tuple(frame[:3, 3])}


class Page:
    """One run of one daemon. A node's name is made of numbers, since viser splits it at each slash."""

    def __init__(self, server: Server, name: str, arm: Description, visuals: dict[int, Trimesh]) -> None:
        self._server = server
        self._robot = arm.robot
        self._chain = arm.robot.chain
        self._rows: deque[Array] = deque(maxlen=2000)
        server.scene.reset()
        server.gui.reset()
        server.gui.configure_theme(
            control_layout="fixed", control_width="large", show_logo=False, show_share_button=False
        )
        server.gui.set_panel_label(printable(name))
        self._status = server.gui.add_html("")
        self._aim_camera()
        self._arm = self._linkage("/arm")
        self._reference = self._linkage("/reference")
        for joint in range(-1, self._chain.n):
            shape = visuals[joint] if joint in visuals else skeleton(self._chain, joint)
            self._mesh(f"{self._arm[joint + 1].name}/body", shape, _ARM[joint % 2], flat_shading=True)
            # Thinner, so that it shows only where the arm has left it.
            ghost = skeleton(self._chain, joint, girth=0.9)
            self._mesh(f"{self._reference[joint + 1].name}/body", ghost, _REFERENCE, opacity=0.6)
        self._switch("Reference", self._reference[:1])
        self._draw_solids()
        self._plots = [self._plot(title) for title in _PLOTS]

    def show(self, state: Reply) -> None:
        limit = self._robot.limit
        newest = self._rows[-1][0] if self._rows else -math.inf
        detail = f"{state.time:.1f} s" + (f": {state.fault}" if state.fault else "")
        self.show_status(state.mode, detail)
        if state.time == newest:
            return
        error = 1e3 * np.subtract(state.q_ref, state.q)
        fractions = [
            100 * np.divide(state[key], limit(name)) for key, name in (("tau", "torque"), ("dq", "velocity"))
        ]
        self._rows.append(np.concatenate([[state.time], error, *fractions]))
        while self._rows[0][0] < state.time - PLOT_SECONDS:
            self._rows.popleft()
        with self._server.atomic():
            for nodes, q in ((self._arm, state.q), (self._reference, state.q_ref)):
                if np.isfinite(q).all():
                    self._pose(nodes, q)

    def refresh_plots(self) -> None:
        if self._rows:
            time, *columns = np.array(self._rows).T.copy()
            for k, plot in enumerate(self._plots):
                plot.data = (time, *columns[k * self._chain.n : (k + 1) * self._chain.n])

    def show_status(self, headline: str, detail: str) -> None:
        """Set the line at the top. A headline that is not a mode is shown as an alarm."""
        style = f"background: {_MODE_COLOURS.get(headline, _ALARM)}; color: white; padding: 0.2em 0.6em"
        headline, detail = (html.escape(printable(text)) for text in (headline, detail))
        self._status.content = (
            f'<p style="margin: 0.6em"><b id="mode" style="{style}">{headline}</b> {detail}</p>'
        )

    def _aim_camera(self) -> None:
        chain = self._chain
        camera = self._server.initial_camera
        reach = chain.model[0].reach
        shoulder = chain.joints[0].parent_from_joint[:3, 3]
        upright = along(-chain.gravity)
        self._server.scene.set_up_direction(upright[:, 2])
        size = reach + np.linalg.norm(shoulder)
        camera.look_at = shoulder
        camera.up = upright[:, 2]
        camera.position = shoulder + size * upright @ [0.9, 0.7, 0.5]
        self._server.scene.add_grid(
            "/grid", 3 * reach, 3 * reach, cell_size=0.1, **_placed(transform(upright))
        )

    def _linkage(self, root: str) -> list[viser.FrameHandle]:
        """The base's node, and inside it each joint's within the one before."""
        scene = self._server.scene
        size = 0.1 * self._chain.model[0].reach
        nodes = [scene.add_frame(root + "/next" * k, show_axes=False) for k in range(self._chain.n + 1)]
        tool = _placed(self._chain.last_from_tool)
        scene.add_frame(f"{nodes[-1].name}/tool", axes_length=size, axes_radius=size / 25, **tool)
        return nodes

    def _pose(self, nodes: list[viser.FrameHandle], q: list[float]) -> None:
        for node, joint, value in zip(nodes[1:], self._chain.joints, q, strict=True):
            axis = joint.axis / np.linalg.norm(joint.axis)
            moved = transform(position=value * axis) if joint.slides else transform(about(axis, value))
            placed = _placed(joint.parent_from_joint @ moved)
            node.wxyz = placed["wxyz"]
            node.position = placed["position"]

    def _mesh(self, node: str, mesh: Trimesh, colour: tuple[int, int, int], **style: Any) -> viser.MeshHandle:
        return self._server.scene.add_mesh_simple(
            node, mesh.vertices, mesh.faces, color=colour, cast_shadow=False, receive_shadow=False, **style
        )

    def _draw_solids(self) -> None:
        scene = self._robot.scene
        capsules = []
        obstacles = []
        for k, name in enumerate(scene.names):
            solid = scene.solids[0].solid[k]
            mesh = solid_mesh(self._chain, solid)
            if k < len(scene.links):
                node = f"{self._arm[solid.link + 1].name}/capsule{k}"
                capsules.append(self._mesh(node, mesh, _CAPSULE, wireframe=True, opacity=0.3))
                continue
            is_plane = solid.half[0] == PLANE_HALF
            obstacles.append(self._mesh(f"/obstacle{k}", mesh, _OBSTACLE, opacity=0.15 if is_plane else 0.6))
            place = (mesh.centroid + mesh.vertices[-1]) / 2 if is_plane else mesh.centroid
            self._server.scene.add_label(f"/obstacle{k}/name", printable(name), position=place)
        self._switch("Capsules", capsules)
        self._switch("Obstacles", obstacles)

    def _switch(self, label: str, nodes: list[Any]) -> None:
        if not nodes:
            return
        box = self._server.gui.add_checkbox(label, True)

        @box.on_update
        def _(_event: object) -> None:
            for node in nodes:
                node.visible = box.value

    def _plot(self, title: str) -> viser.GuiUplotHandle:
        lines = [
            uplot.Series(label=printable(name), stroke=_LINES[i % len(_LINES)], points={"show": False})
            for i, name in enumerate(self._chain.joint_names)
        ]
        return self._server.gui.add_uplot(
            tuple(np.zeros((self._chain.n + 1, 1))),
            (uplot.Series(label="s"), *lines),
            title=title,
            scales={"x": uplot.Scale(time=False), "y": uplot.Scale(range=_AT_LEAST_ONE)},
            legend=uplot.Legend(show=title == _PLOTS[0], live=False),
            height=170,
        )
