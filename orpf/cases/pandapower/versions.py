"""Nets saved by pandapower 2 and before, whose columns and signs differ."""

import re
from typing import Any

from orpf.cases.pandapower.quiet import quietly
from orpf.errors import InputError

Net = dict[str, Any]  # a net's tables and settings, by name


def upgraded(net: Net, always: bool = False) -> Net:
    """The net as pandapower 3 has it, or `always` as a real net of the installed version."""
    version = str(net.get("format_version", net.get("version", "3")))
    if not (major := re.match("[0-9]{1,3}", version)):
        raise InputError(f"the net's version, {version[:20]!r}, is not a version number")
    if int(major[0]) >= 3 and not always:
        return net
    import pandapower

    # The conversion expects live objects in these, and they are kept as JSON.
    aside = {key: net[key] for key in ("controller", "characteristic") if key in net}
    with quietly():
        full = pandapower.create_empty_network(add_stdtypes=False)
        full.update({key: value for key, value in net.items() if key not in aside}, format_version=version)
        try:
            pandapower.convert_format(full, drop_invalid_geodata=True, donot_open_newer=False)
        except Exception as error:  # it assumes sound tables, and fails in any way on others
            raise InputError(
                f"pandapower cannot convert this net from version {version}: {error!r}"
            ) from None
    full.update(aside)
    return full
