"""Universal Radio Hacker's `.coco`: a compressed tar whose first member is a raw file."""

from pathlib import Path

from ..archives import list_members
from ..datatypes import Datatype, find_datatype
from ..errors import CaptureError
from ..names import parse_name
from ..recording import Extent, Recording, stream_tags


def read(path: Path) -> Recording:
    members = list_members(path)
    if not members:
        raise CaptureError(f"{path} holds no file of samples; save it again from URH")
    member = members[0]
    datatype = find_datatype(member.name.suffix) or Datatype(True, "f", 32)
    outer, inner = parse_name(path.name), parse_name(member.name.name)
    tags = stream_tags(outer.rate or inner.rate, outer.frequency or inner.frequency)
    return Recording("coco", datatype, member, [Extent(0, member.size)], [path], tags=tags)
