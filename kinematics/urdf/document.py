"""A URDF or xacro file, read as XML."""

from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...core.errors import ArmdError, ModelError
from ...core.text import read_text


def read_xml(path: Path) -> Element:
    """The file's top element. A file whose name ends in .xacro is expanded first."""
    return _parse(path, _expand(path) if path.suffix.lower() == ".xacro" else read_text(path))


def _parse(path: Path, text: str) -> Element:
    """Parse XML. As in ROS's parser, a prefix stays part of the name: many files declare no namespace."""

    def refuse_entity(name: str, *_: object) -> None:
        raise ModelError(f"{path}: declares the XML entity {name!r}, which is not expanded. Write it out.")

    builder = TreeBuilder()
    parser = expat.ParserCreate()
    body = text.lstrip()
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        raise ModelError(f"{path}:{line}: is not well-formed XML: {expat.ErrorString(error.code)}") from None
    return builder.close()


def _expand(path: Path) -> str:
    """Expand a xacro file. xacro has no hooks for reading files or finding packages, so both are patched."""
    try:
        import xacro
        from xacro import substitution_args
        from xacrodoc.packages import PackageFinder, PackageNotFoundError
    except ImportError:
        raise ModelError(f"{path}: is a xacro file. Install armd with its `xacro` extra.") from None
    from unittest.mock import patch

    def parse(_: None, filename: str) -> Any:
        file = Path(filename)
        try:
            file.stat()
        except OSError as error:  # in the form that lets xacro skip an optional include
            (xacro.filestack or [None]).pop()
            raise xacro.XacroException("an included file cannot be read:", exc=error) from None
        text = read_text(file)
        _parse(file, text)
        return minidom.parseString(text.lstrip())

    def find(package: str) -> str:
        try:
            return finder.get_path(package)
        except PackageNotFoundError:
            raise ModelError(
                f"there is no package {package!r} around the file or on ROS_PACKAGE_PATH"
            ) from None

    read_text(path)  # so that a missing top-level file is not reported as a missing include
    finder = PackageFinder()
    finder.walk_up_from(path)
    try:
        with patch.object(xacro, "parse", parse), patch.object(substitution_args, "_eval_find", find):
            document: Any = xacro.process_file(str(path))
        return document.toxml()
    except ArmdError:
        raise
    except Exception as error:  # an expression in the file can raise anything
        cause = getattr(error, "exc", None)
        message = " ".join(str(cause if isinstance(cause, ArmdError) else error).split())
        if "Undefined substitution argument" in message:
            message += '. Give it a value with <xacro:arg name="…" default="…"/> at the top of the file.'
        raise ModelError(f"{(xacro.filestack or [path])[-1]}: cannot be expanded: {message}") from None
