"""Writing a network to a file: as XIIDM, or as its CGMES set with new SSH profiles."""

import uuid
import zipfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from orpf.arrays import Texts
from orpf.cases.powsybl.files import read_profiles, zipped
from orpf.cases.powsybl.model import Model, Profile, has_modes
from orpf.cases.powsybl.read import to_grid
from orpf.errors import InputError
from orpf.files import atomic, write_folder, write_text
from orpf.grid.grid import Grid
from orpf.grid.keys import steering
from orpf.grid.tables import label, numbered

_USE_XIIDM = "save the grid as .xiidm instead"
_INPUTS_IN_SV = (b"SvInjection", b"poleLossP")  # results that pypowsybl reads as data
_STATE_COLUMNS = {
    "branches": ("impedance_pu", "from_shunt_pu", "from_ratio", "to_ratio", "shift_rad"),
    "generators": ("p_pu", "q_pu", "vm_pu", "regulates"),
    "loads": ("p_pu", "q_pu"),
    "shunts": ("full_pu", "fraction"),
}
_LIMIT_COLUMNS: dict[str, tuple[str, ...]] = {
    "buses": ("vmin_pu", "vmax_pu"),
    "generators": ("qmin_pu", "qmax_pu"),
    "branches": ("from_rating_pu", "to_rating_pu", "from_emergency_pu", "to_emergency_pu"),
}
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_MD = "{http://iec.ch/TC57/61970-552/ModelDescription/1#}"
Objects = dict[str, Element]  # by id


def write_xiidm(model: Model, target: Path) -> None:
    with model.opened() as network:
        write_text(target, network.save_to_string("XIIDM"))


def write_cgmes(model: Model, before: Objects, target: Path) -> None:
    """Write the set to a zip, or to a new or empty folder. `before` is the model's SSH as it was read.

    The set is read back first, since an SSH profile cannot hold every change.

    Only the SSH profiles change, and the SV profile may be left out. Every other file is kept byte for byte.
    An SSH profile cannot make an SVC hold Q, so a set with two of them in one team is refused.
    """
    profiles = renewed(model.profiles, before, exported_ssh(model))
    results = [each for each in profiles if each.kinds == {"SV"}]
    if any(mark in each.data for each in results for mark in _INPUTS_IN_SV):
        model.notes.append(
            "the SV profile is of the old state, but is kept, for its injections or converter losses"
        )
    elif results:
        profiles = [each for each in profiles if each.kinds != {"SV"}]
        model.notes.append(
            "the SV profile is left out, as it is of the old state; a load flow makes a new one"
        )
    written = read_profiles(profiles)
    written.slack = model.slack
    wanted, found = to_grid(model, ""), to_grid(written, "")
    regulating = found.generators.id[steering(found.generators)]
    wanted, found = _without_solved_q(wanted, regulating), _without_solved_q(found, regulating)
    if lost := _first_difference(wanted, found, _STATE_COLUMNS):
        raise InputError(f"an SSH profile cannot hold the change of {lost}; {_USE_XIIDM}")
    if lost := _first_difference(wanted, found, _LIMIT_COLUMNS):
        model.notes.append(
            f"the study's limits, as of {lost}, are not in the set, whose EQ profile is unchanged; "
            f"to keep them, {_USE_XIIDM}"
        )
    names = numbered(PurePosixPath(each.name).stem for each in profiles).tolist()
    files = {
        name.replace("/", "_") + (PurePosixPath(each.name).suffix or ".xml"): each.data
        for name, each in zip(names, profiles, strict=True)
    }
    if target.suffix.lower() == ".zip":
        with atomic(target) as scratch:
            scratch.write_bytes(zipped(files, zipfile.ZIP_DEFLATED).getvalue())
    else:
        write_folder(target, files)


def _without_solved_q(grid: Grid, regulating: Texts) -> Grid:
    """Return the grid with no Q for the `regulating` units: it is a result, which not every SSH keeps."""
    units = grid.generators
    return replace(grid, generators=units.with_values(np.isin(units.id, regulating), q_pu=0.0))


def _first_difference(wanted: Grid, found: Grid, columns: dict[str, tuple[str, ...]]) -> str:
    """Return the label of the first element that differs between the grids in these columns, or ""."""
    for name, keys in columns.items():
        ours, theirs = getattr(wanted, name), getattr(found, name)
        odd = np.setxor1d(ours.id.astype(str), theirs.id.astype(str))
        if not len(odd):
            ours, theirs = ours.take(np.argsort(ours.id)), theirs.take(np.argsort(theirs.id))
            same = [np.isclose(getattr(ours, key), getattr(theirs, key), 1e-6, 1e-8, True) for key in keys]
            odd = ours.id[~np.all(same, axis=0)]
        if len(odd):
            return label(name.removesuffix("es" if name in ("buses", "branches") else "s"), odd[0])
    return ""


def exported_ssh(model: Model) -> Objects:
    """Return the objects of the SSH that pypowsybl exports, over all operators' parts of a merged set."""
    found: Objects = {}
    with model.opened() as network:
        parts = [network.get_sub_network(id_) for id_ in network.get_sub_networks().index]
        for part in parts or [network]:
            buffer = part.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.profiles": "SSH"})
            archive = zipfile.ZipFile(buffer)
            found |= _objects(ElementTree.fromstring(archive.read(archive.namelist()[0])))
    if not has_modes():  # pypowsybl 1.16 writes a station's Q with one sign, and reads it with the other
        for owner in found.values():
            for value in owner.findall("{*}VsConverter.targetQpcc"):
                value.text = repr(-float(value.text or 0))
    return found


def renewed(profiles: tuple[Profile, ...], before: Objects, after: Objects) -> list[Profile]:
    """Return the profiles, with the source's SSH changed where `after` differs from `before`.

    pypowsybl's export drops what it does not model, and keeps the old profile's id. So its exports are only
    asked which values change.
    """
    roots = {each: _parsed(each) for each in profiles if "SSH" in each.kinds}
    stored: Objects = {}
    for root in roots.values():
        stored |= _objects(root)
    for id_, new in after.items():
        old = {each.tag: (each.text, each.attrib) for each in before.get(id_, ())}
        changes = [each for each in new if (each.text, each.attrib) != old.get(each.tag)]
        if changes and id_ in stored:
            for change in changes:
                _set(stored[id_], change.tag, change.text, change.attrib)
    for root in roots.values():
        _supersede(root)
    return [
        each._replace(data=ElementTree.tostring(roots[each], "UTF-8", xml_declaration=True))
        if "SSH" in each.kinds
        else each
        for each in profiles
    ]


def _parsed(profile: Profile) -> Element:
    if profile.kinds != {"SSH"}:
        raise InputError(f"{profile.name} holds other profiles beside its SSH; save the grid as .xiidm")
    events = ElementTree.iterparse(BytesIO(profile.data), ["start-ns"])
    for _, (prefix, address) in events:
        with suppress(ValueError):  # a prefix that the library keeps for itself
            ElementTree.register_namespace(prefix, address)
    root: Element = events.root  # type: ignore[attr-defined]
    return root


def _objects(root: Element) -> Objects:
    ids = ((each.get(f"{_RDF}about") or each.get(f"{_RDF}ID") or "", each) for each in root)
    return {
        id_.rpartition("#")[2].removeprefix("urn:uuid:").lstrip("_"): each
        for id_, each in ids
        if not each.tag.startswith(_MD)
    }


def _set(owner: Element, tag: str, text: str | None, attributes: dict[str, str] | None = None) -> None:
    if (value := owner.find(tag)) is None:
        value = SubElement(owner, tag)
    value.text, value.attrib = text, dict(attributes or {})


def _supersede(root: Element) -> None:
    """Give a profile a new id, date and version, and mark it as superseding the old one."""
    for header in root.findall(f"{_MD}FullModel"):
        old, version = header.get(f"{_RDF}about", ""), header.findtext(f"{_MD}Model.version", "").strip()
        header.set(f"{_RDF}about", f"urn:uuid:{uuid.uuid4()}")
        _set(header, f"{_MD}Model.created", datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"))
        _set(header, f"{_MD}Model.Supersedes", None, {f"{_RDF}resource": old})
        if version.isdecimal():
            _set(header, f"{_MD}Model.version", str(int(version) + 1).zfill(len(version)))
