"""Finds a workbook's parts by the links between them, and gives them the names that calamine looks for."""

import posixpath
import re
import zipfile
from html import escape, unescape
from urllib.parse import unquote

from motbounds.tables.refusals import unreadable

_MAIN, _MAIN_LINKS, _ROOT_LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "_rels/.rels"
_SCHEMA = "http://schemas.openxmlformats.org"
_LINK = re.compile(r"<(?:\w{1,9}:)?Relationship\s([^<>]*)>")
_ATTRIBUTE = re.compile(r"""\b(Id|Type|Target)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_SINGLE = ("sharedStrings", "styles")
_SHEETS = ("worksheet", "chartsheet", "dialogsheet")


def standard_parts(archive: zipfile.ZipFile) -> tuple[dict[str, zipfile.ZipInfo], dict[str, str]]:
    """The parts that hold values, by their usual names; and the text of new parts that link them."""
    members = {_key(member.filename): member for member in archive.infolist()}

    def links(owner: str) -> list[tuple[str, str, str]]:
        folder, name = posixpath.split(owner)
        member = members.get(posixpath.join(folder, "_rels", f"{name}.rels"))
        text = archive.read(member).decode(errors="replace") if member else ""
        found = [{key: unescape(a or b) for key, a, b in _ATTRIBUTE.findall(link)} for link in _LINK.findall(text)]
        return [
            (link["Id"], link["Type"].rpartition("/")[2], _key(posixpath.join("/", folder, link["Target"])))
            for link in found
            if len(link) == 3
        ]

    stated = [target for _, kind, target in links("") if kind == "officeDocument"]
    main = next((name for name in (*stated, _MAIN) if name in members and name.endswith(".xml")), None)
    own = links(main) if main else []
    if main is None or not any(kind in _SHEETS for _, kind, _ in own):
        raise unreadable(
            "The file is a zip archive but not an xlsx workbook. "
            "Send the data file inside it, or save it as xlsx, CSV or npy."
        )
    parts, kept = {_MAIN: members[main]}, []
    parts |= {f"xl/{kind}.xml": members[name] for kind in _SINGLE if (name := f"xl/{kind.lower()}.xml") in members}
    names: dict[str, str] = {}  # Each part is copied once, however many links lead to it.
    for identity, kind, target in own:
        if kind in (*_SINGLE, *_SHEETS, "xlMacrosheet") and target in members:
            folder = "macrosheet" if kind == "xlMacrosheet" else kind
            name = names.setdefault(target, f"{kind}.xml" if kind in _SINGLE else f"{folder}s/sheet{len(names)}.xml")
            parts[f"xl/{name}"] = members[target]
            kept.append((identity, kind, name))
    return parts, {_ROOT_LINKS: _written([("main", "officeDocument", _MAIN)]), _MAIN_LINKS: _written(kept)}


def _key(name: str) -> str:
    return posixpath.normpath("/" + unquote(name).replace("\\", "/")).lstrip("/").lower()


def _written(links: list[tuple[str, str, str]]) -> str:
    kinds = f"{_SCHEMA}/officeDocument/2006/relationships"
    rows = (f'<Relationship Id="{escape(id)}" Type="{kinds}/{kind}" Target="{target}"/>' for id, kind, target in links)
    return f'<Relationships xmlns="{_SCHEMA}/package/2006/relationships">{"".join(rows)}</Relationships>'
