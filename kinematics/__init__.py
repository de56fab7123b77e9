"""Serial chains, where they put the tool, and how to put it somewhere."""

from .body import Body
from .chain import Chain, Joint
from .dh import DhLink, from_dh
from .forward import jacobian, jacobian_rate_term, pose
from .ik.closed_form import all_ik, ik_family, nearest_ik, rank_solutions
from .ik.numerical import mid_range, solve_ik
from .links import TOOL, joint_poses, link_jacobian, link_pose, link_twists, link_wrenches
from .orientation import (
    SEQUENCES,
    angles_from_rotation,
    axis_angle_from_rotation,
    quaternion_from_rotation,
    rotation_from_angles,
    rotation_from_axis_angle,
    rotation_from_quaternion,
    rotation_from_vector,
    vector_from_rotation,
)
from .representations import (
    cylindrical_from_position,
    orientation_rate_map,
    pose_coordinates,
    position_from_cylindrical,
    position_from_spherical,
    position_rate_map,
    representation_jacobian,
    spherical_from_position,
)
from .rigid import inverse_transform, transform, transform_points
from .statics import lost_directions, manipulability, singular_values, static_torques, static_wrench
from .urdf.load import load_urdf
from .workspace import WorkspaceMap, dexterity, is_dextrous, is_reachable, workspace_map, workspace_planes

__all__ = [
    "SEQUENCES",
    "TOOL",
    "Body",
    "Chain",
    "DhLink",
    "Joint",
    "WorkspaceMap",
    "all_ik",
    "angles_from_rotation",
    "axis_angle_from_rotation",
    "cylindrical_from_position",
    "dexterity",
    "from_dh",
    "ik_family",
    "inverse_transform",
    "is_dextrous",
    "is_reachable",
    "jacobian",
    "jacobian_rate_term",
    "joint_poses",
    "link_jacobian",
    "link_pose",
    "link_twists",
    "link_wrenches",
    "load_urdf",
    "lost_directions",
    "manipulability",
    "mid_range",
    "nearest_ik",
    "orientation_rate_map",
    "pose",
    "pose_coordinates",
    "position_from_cylindrical",
    "position_from_spherical",
    "position_rate_map",
    "quaternion_from_rotation",
    "rank_solutions",
    "representation_jacobian",
    "rotation_from_angles",
    "rotation_from_axis_angle",
    "rotation_from_quaternion",
    "rotation_from_vector",
    "singular_values",
    "solve_ik",
    "spherical_from_position",
    "static_torques",
    "static_wrench",
    "transform",
    "transform_points",
    "vector_from_rotation",
    "workspace_map",
    "workspace_planes",
]
