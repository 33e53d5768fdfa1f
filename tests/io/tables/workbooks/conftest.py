import zipfile

import pytest
import xlsxwriter


@pytest.fixture
def book(tmp_path):
    """Write sheets as lists of rows. A cell is a value, or a function of sheet, row and column."""

    def write(rows=None, name="t.xlsx", hidden=(), settings=None, **sheets):
        options = {"default_date_format": "yyyy-mm-dd hh:mm", "in_memory": True, **(settings or {})}
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with xlsxwriter.Workbook(tmp_path / name, options) as workbook:
            for title, sheet_rows in (sheets or {"Data": rows}).items():
                sheet = workbook.add_worksheet(title)
                sheet.styled = lambda code: workbook.add_format({"num_format": code})
                for row, cells in enumerate(sheet_rows):
                    for column, cell in enumerate(cells):
                        cell(sheet, row, column) if callable(cell) else sheet.write(
                            row, column, cell
                        )
                if title in hidden:
                    sheet.hide()
                else:
                    sheet.activate()
        return tmp_path / name

    return write


@pytest.fixture
def edited():
    """Change the XML of a workbook, to what another program would have written."""

    def edit(path, change, part="xl/worksheets/sheet1.xml"):
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        before, parts[part] = parts[part], change(parts[part])
        assert parts[part] != before
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
        return path

    return edit
