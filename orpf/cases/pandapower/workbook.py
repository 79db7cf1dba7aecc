"""The tables of a workbook written by pandapower's `to_excel`. As in JSON files, no object is built."""

import json
import zipfile
from contextlib import suppress
from io import BytesIO
from typing import Any

import pandas as pd

from orpf.cases.checks import check_bytes
from orpf.cases.pandapower.json_file import check_names, with_dtypes
from orpf.cases.pandapower.quiet import quietly
from orpf.cases.pandapower.versions import Net, upgraded
from orpf.errors import InputError

_JSON_COLUMNS = ("object", "recycle", "geo", "q_max_characteristic", "q_min_characteristic")


def read_workbook(data: bytes) -> Net:
    sheets = {name.strip().lower(): _tidied(name, sheet) for name, sheet in _sheets(data).items()}
    if "bus" not in sheets or not len(sheets.get("parameters", ())):
        raise InputError("it needs the sheets 'bus' and 'parameters', as pandapower's to_excel writes them")
    parameters = sheets.pop("parameters")
    net = _settings(parameters["parameter"] if "parameter" in parameters else parameters.iloc[0])
    if len(options := sheets.pop("user_pf_options", pd.DataFrame())):
        net["user_pf_options"] = _settings(options.iloc[0])
    dtypes: dict[str, dict[str, str]] = {}
    for row in sheets.pop("dtypes", pd.DataFrame()).to_dict("records"):
        dtypes.setdefault(row.get("element"), {})[row.get("column")] = row.get("dtype")
    net["std_types"] = {kind: {} for kind in ("line", "line_dc", "trafo", "trafo3w", "fuse")}
    for name, sheet in sheets.items():
        if name.endswith("_std_types"):
            net["std_types"][name.removesuffix("_std_types")] = {
                key: _settings(row) for key, row in sheet.iterrows()
            }
        else:
            net[name] = with_dtypes(sheet, dtypes.get(name, {}))
    return upgraded(net)


def _sheets(data: bytes) -> dict[str, pd.DataFrame]:
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("this is a zip archive, not an .xlsx workbook; unpack it first")
        with quietly():
            # Only an empty cell is missing: a bus may be named "NA".
            blank = {"keep_default_na": False, "na_values": [""]}
            return pd.read_excel(BytesIO(data), None, header=None, dtype=object, engine="openpyxl", **blank)
    except InputError:
        raise
    except Exception:  # zipfile, zlib, the XML parser and openpyxl each have several ways to say so
        raise InputError("this workbook is damaged or cut short") from None


def _tidied(name: str, cells: pd.DataFrame) -> pd.DataFrame:
    """The sheet as a table: its first row that is not empty is the header, its first column the index."""
    cells = cells.map(lambda cell: (cell.strip() or None) if isinstance(cell, str) else cell)
    cells = cells.dropna(how="all").dropna(how="all", axis=1)
    if cells.empty:
        return pd.DataFrame()
    for cell in cells.to_numpy().ravel():
        check_names(cell)
    header, body = cells.iloc[0], cells.iloc[1:]
    if not len(body):
        return pd.DataFrame(columns=header.dropna().to_list())
    index = body.iloc[:, 0].infer_objects()
    with suppress(ValueError, TypeError):
        index = pd.to_numeric(index)
    named = header.notna().to_numpy(copy=True)
    named[0] = False
    sheet = pd.DataFrame(body.to_numpy()[:, named], pd.Index(index.to_numpy()), header[named].to_list())
    if not sheet.columns.is_unique:
        raise InputError(f"sheet {name!r} has two columns of one name")
    sheet = sheet.where(sheet.notna(), None)
    for column in set(_JSON_COLUMNS) & set(sheet):
        sheet[column] = pd.Series([_from_json(cell) for cell in sheet[column]], sheet.index, object)
    return sheet


def _settings(row: pd.Series) -> dict[str, Any]:
    return {str(key): value for key, value in row.dropna().items()}


def _from_json(cell: Any) -> Any:
    with suppress(ValueError, TypeError, RecursionError):
        return json.loads(cell)
    return cell
