import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from armd.cli.workspace_plot import plot_workspace
from armd.core import ArmdError
from support.arms import chain_of
from support.programs.command import armd


def test_check_draws_the_reachable_and_the_dextrous_workspace(tmp_path):
    assert "computed_torque" in armd("check", "planar3r", "--plot", tmp_path / "map.png", check=True).stdout
    red, green, blue = imread(tmp_path / "map.png")[..., :3].transpose(2, 0, 1)
    assert np.mean(blue > red + 0.1) > 0.05
    assert np.mean((red > 0.9) & (green > 0.6) & (blue < 0.1)) > 0.01


def test_the_arms_name_stays_text(tmp_path):
    name = r"$\bad$ <script>"
    plot_workspace(name, chain_of("planar3r"), np.zeros(3), tmp_path / "map.svg")
    assert not [tag for tag in ElementTree.parse(tmp_path / "map.svg").iter() if tag.tag.endswith("script")]
    assert r"Workspace of $\bad$" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("file", "words"), [("arm.yaml", "must end in one of"), ("no/map.png", "cannot be written")]
)
def test_a_wrong_file_name_is_refused_and_nothing_is_written_over(tmp_path, file, words):
    (tmp_path / "arm.yaml").write_text("kept")
    with pytest.raises(ArmdError, match=words):
        plot_workspace("arm", chain_of("planar3r"), np.zeros(3), tmp_path / file)
    assert (tmp_path / "arm.yaml").read_text() == "kept"


def test_without_the_extra_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ArmdError, match="Install armd with its `plot` extra"):
        plot_workspace("arm", chain_of("planar3r"), np.zeros(3), tmp_path / "map.png")
